import shutil

import napari_hdrsense as hs
from napari_hdrsense.gui.panels.batch import BatchPanel


def test_a_folder_of_stacks_is_reconstructed_by_mouse(panel_for, press, answer, sample_stacks, tmp_path):
    for name in ("first", "second"):
        shutil.copytree(sample_stacks / "bracket", tmp_path / "stacks" / name)
    (tmp_path / "stacks" / "empty").mkdir()
    hs.write_settings(tmp_path / "settings.yaml", hs.Settings(method="poisson"))
    panel = panel_for(BatchPanel)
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


def test_an_empty_list_is_explained(panel_for):
    panel = panel_for(BatchPanel)
    panel.button.click()
    assert "Add stacks" in panel.messages.error_text


def test_dropped_folders_are_listed_and_a_settings_file_can_be_let_go(panel_for, press, answer, tmp_path):
    panel = panel_for(BatchPanel)
    panel.load([tmp_path / "first", tmp_path / "second"])
    assert [row[0] for row in panel.model.rows] == ["first", "second"]
    hs.write_settings(tmp_path / "settings.yaml", hs.Settings())
    answer(tmp_path / "settings.yaml")
    press(panel, panel.settings_button)
    press(panel, panel.forget_button)
    assert panel.settings_path is None and "settings" not in panel.settings_button.text()
