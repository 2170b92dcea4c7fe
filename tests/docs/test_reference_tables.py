import shutil

from scripts.reference_tables import REFERENCE, write_tables


def test_the_generated_tables_are_current(tmp_path):
    shutil.copytree(REFERENCE, tmp_path, dirs_exist_ok=True)
    write_tables(tmp_path)
    pages = tmp_path.glob("*.md")
    stale = [
        page.name for page in pages if page.read_bytes() != (REFERENCE / page.name).read_bytes()
    ]
    assert not stale, "Run `make docs`."
