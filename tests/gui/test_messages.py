from napari_hdrsense.gui.widgets.wording import for_the_window


def test_notes_stay_folded_until_they_say_something_new(panel):
    messages, toggle = panel.messages, panel.messages.fold.toggle
    messages.warnings(["The black level is 100 DN.", "The noise was fitted."])
    opened_px = messages.height()
    toggle.click()
    assert messages.height() < opened_px and "2 notes" in toggle.text()
    messages.clear()
    messages.warnings(["The black level is 101.5 DN.", "The noise was fitted."])
    assert not toggle.isChecked()
    messages.warnings(["The times are wrong.", "The noise was fitted."])
    assert toggle.isChecked()


def test_names_of_files_and_quoted_input_are_not_reworded():
    for sentence in (
        "max_count.tif is empty.",
        "Saved /data/max_count.",
        "'1e+06' is not a time.",
        "my_stack: no",
    ):
        assert for_the_window(sentence) == sentence
    assert for_the_window("Raise max_count, to 1e+06.") == "Raise “Largest count”, to 10⁶."
