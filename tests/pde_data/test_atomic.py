import pytest

from pde_data import DataError
from pde_data.atomic import replacing


def make(path, kind, text):
    if kind == "directory":
        path.mkdir()
        path = path / text
    path.write_text(text)


def texts(folder):
    return [path.read_text() for path in folder.rglob("*") if path.is_file()]


@pytest.mark.parametrize("existing", [False, True])
@pytest.mark.parametrize("kind", ["file", "directory"])
def test_success_replaces_the_target(tmp_path, kind, existing):
    target = tmp_path / "model.keras"
    if existing:
        make(target, kind, "earlier")
    with replacing(target) as draft:
        assert (draft.parent, draft.suffix, draft.exists()) == (tmp_path, ".keras", False)
        make(draft, kind, "new")
    assert (list(tmp_path.iterdir()), texts(tmp_path)) == ([target], ["new"])


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("kind", ["file", "directory"])
def test_a_failure_leaves_the_target(tmp_path, kind, failure):
    make(target := tmp_path / "out", kind, "earlier")
    with pytest.raises(failure), replacing(target) as draft:
        make(draft, kind, "new")
        raise failure
    assert (list(tmp_path.iterdir()), texts(tmp_path)) == ([target], ["earlier"])


@pytest.mark.parametrize(("earlier", "new"), [("file", "directory"), ("directory", "file")])
def test_a_target_of_the_other_kind_is_kept(tmp_path, earlier, new):
    make(tmp_path / "out", earlier, "earlier")
    with pytest.raises(DataError, match="has that name"), replacing(tmp_path / "out") as draft:
        make(draft, new, "new")
    assert texts(tmp_path) == ["earlier"]


def test_the_working_directory_is_never_replaced(tmp_path, monkeypatch):
    make(tmp_path / "project", "directory", "earlier")
    monkeypatch.chdir(tmp_path / "project")
    with pytest.raises(DataError, match="working directory"), replacing(".") as draft:
        make(draft, "directory", "new")
    assert texts(tmp_path) == ["earlier"]


def test_a_missing_folder_is_named_before_any_work(tmp_path):
    with pytest.raises(DataError, match="absent does not exist"):
        replacing(tmp_path / "absent" / "out.nc").__enter__()


def test_links_and_permissions_are_kept(tmp_path):
    make(target := tmp_path / "target", "file", "earlier")
    target.chmod(0o600)
    (tmp_path / "link").symlink_to(target)
    with replacing(tmp_path / "link") as draft:
        draft.write_text("new")
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)
