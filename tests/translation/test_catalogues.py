"""Every catalogue is whole, and the tool that keeps it so does its job."""

import polib
import pytest

from gateway.translation import catalogue
from gateway.translation.translator import Translator, languages
from scripts import translations
from tests.rig.made_up import originals

DOOR = "The door is open since {since:time}."


@pytest.mark.parametrize("language", languages()[1:])
def test_a_catalogue_has_every_text_and_no_other(language):
    found = list(translations.faults(polib.pofile(str(catalogue.FOLDER / f"{language}.po")), originals()))
    assert not found, "\n".join(["run scripts/translations.py, and translate what it puts at the end", *found])


@pytest.fixture
def italian():
    return polib.pofile(str(catalogue.FOLDER / "it.po"))


@pytest.mark.parametrize(
    ("english", "change", "fault"),
    [
        (DOOR, {"msgstr": ""}, "is not translated"),
        (DOOR, {"flags": ["fuzzy"]}, "is not translated"),
        (DOOR, {"msgid": "The door was open."}, "is no longer used"),
        (DOOR, {"msgid": "Limit"}, "is there twice"),
        (DOOR, {"msgstr": "Aperta."}, "other placeholders"),
        (DOOR, {"msgstr": "Aperta dalle {since}."}, "other placeholders"),
        (DOOR, {"msgstr": "Aperta dal {since:date}."}, "other placeholders"),
        (DOOR, {"msgstr": "Aperta dalle {since:time}, {room}."}, "other placeholders"),
        (DOOR, {"msgstr": "Aperta dalle {since:time."}, "other placeholders"),
        ("{count} alarm", {"msgstr_plural": {0: "{count} allarme"}}, "needs 2 plural forms"),
        ("{count} alarm", {"msgstr_plural": {0: "un allarme", 1: "{n} allarmi"}}, "other placeholders"),
        ("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec", {"msgstr": "gen feb"}, "needs twelve words"),
    ],
)
def test_each_kind_of_fault_is_found(italian, english, change, fault):
    def count():
        return sum(fault in each for each in translations.faults(italian, originals()))

    before = count()
    vars(italian.find(english)).update(change)
    assert count() > before


def test_an_update_keeps_what_is_translated_and_puts_the_rest_last(italian):
    wanted = {key: each for key, each in originals().items() if italian.find(key.english, msgctxt=key.context or None)}
    italian.remove(italian.find("Shut the door"))
    italian.find(DOOR).msgid = DOOR.replace("is open", "was open")
    italian.append(polib.POEntry(msgid="Gone", msgstr="Sparito"))
    translations.update(italian, wanted)
    left = [(entry.msgid, entry.msgstr, entry.fuzzy) for entry in italian[-2:]]
    assert left == [(DOOR, "La porta è aperta dalle {since:time}.", True), ("Shut the door", "", False)]
    assert len(list(translations.faults(italian, wanted))) == 2


def test_a_new_language_is_one_file_with_its_own_plurals_and_english_for_what_it_lacks(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(translations, "originals", originals)
    assert [translations.main([code], tmp_path) for code in ("pl", "polish", "../pl", "en")] == [1, 2, 2, 2]
    assert "like de or pt_BR" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["pl.po"]
    polish = polib.pofile(str(tmp_path / "pl.po"))
    polish.find("{count} alarm").msgstr_plural = {0: "{count} alarm", 1: "{count} alarmy", 2: "{count} alarmów"}
    polish.save()
    monkeypatch.setattr(catalogue, "FOLDER", tmp_path)
    translator = Translator("pl")
    catalogue.load_catalogue.cache_clear()
    said = [translator.n_("{count} alarm", "{count} alarms", count) for count in (1, 22, 25)]
    assert said == ["1 alarm", "22 alarmy", "25 alarmów"]
    assert translator._("Rooms") == "Rooms"


def test_a_text_that_cannot_be_extracted_is_refused(tmp_path, monkeypatch):
    (tmp_path / "page.html").write_text('{{ _("Rooms") }}\n{{ _(title) }}')
    monkeypatch.setattr(translations, "_PACKAGE", tmp_path)
    with pytest.raises(translations.CannotExtract, match=r"page\.html:2: the text of _\(\) must be written out"):
        translations.originals()


@pytest.mark.parametrize("slip", ["{since:ora}", "{since:time", "{since.hour}", "{since[0]}", "{since:term} }"])
def test_a_translation_that_cannot_be_filled_in_gives_way_to_the_english(monkeypatch, slip):
    monkeypatch.setitem(catalogue.load_catalogue("it").forms, ("", DOOR), (slip,))
    assert Translator("it", now=0)._(DOOR, since=0).startswith("The door is open since ")
