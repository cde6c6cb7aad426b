"""What older versions of our libraries get wrong. `make test-floors` runs these on the oldest that are allowed."""

import io
import zipfile

import openpyxl


def test_a_missing_argument_is_named(cli):
    assert "Missing argument" in cli("fit", code=2).output


def test_a_workbook_saved_while_a_cell_was_still_loading(read):
    book, saved, loading = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["date", "a"], ["2020-01", 1], ["2020-02", 2], ["2020-03", "#N/A"]):
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(loading, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"#N/A", b"#GETTING_DATA"))
    assert read(loading.getvalue()) == {"a": {"2020-01": 1, "2020-02": 2}}
