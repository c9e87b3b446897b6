import shutil

import napari_hdrsense as hs


def test_a_folder_of_stacks_is_reconstructed_by_mouse(dock, press, answer, sample_stacks, tmp_path):
    for name in ("first", "second"):
        shutil.copytree(sample_stacks / "bracket", tmp_path / "stacks" / name)
    (tmp_path / "stacks" / "empty").mkdir()
    hs.write_settings(tmp_path / "settings.yaml", hs.Settings(method="poisson"))
    panel = dock("Batch")
    for path, chooser in [
        ("stacks", panel.add_all_button),
        ("settings.yaml", panel.settings_button),
        ("out", panel.folder_button),
    ]:
        answer(tmp_path / path)
        press(panel, chooser)
    press(panel)
    assert [row[:2] for row in panel.model.rows] == [
        ("empty", "failed"),
        ("first", "done"),
        ("second", "done"),
    ]
    assert hs.read_result(tmp_path / "out" / "second.ome.tif").settings.method == "poisson"
    panel.table.selectRow(0)
    press(panel, panel.remove_button)
    press(panel)
    assert [row[1] for row in panel.model.rows] == ["done earlier"] * 2


def test_an_empty_list_is_explained(dock):
    panel = dock("Batch")
    panel.button.click()
    assert "Add stacks" in panel.messages.error_text
