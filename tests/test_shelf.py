"""Packed records: a large campaign's results are those of a small one."""

import copy
import json
import pickle
import tracemalloc

import numpy as np
import pytest

import fitcal
from fitcal import shelf
from fitcal.shelf import Shelf
from fitcal.storage.record import Summary


def config(count=12):
    """Two fits to the same rows, so that the items of a third have linked errors and are recorded twice."""
    rng, key = np.random.default_rng(1), np.repeat(np.arange(count), 6)
    values = {"k": [f"n°{k}" for k in key], "value": (5 + rng.normal(size=len(key))).tolist()}
    values["value"][:6] = [np.nan] * 6
    fit = {"model": "constant", "each": "k", "data": {"values": values}}
    return {
        "inputs": {"scale": "1 +/- 2 %"},
        "fits": {
            "a": fit | {"response": "value * scale"},
            "b": fit | {"response": "value + a.value"},
        },
        "derived": {"level": "weighted_mean(b.value)"},
    }


@pytest.mark.parametrize("method", ["linear", "mcmc"])
def test_packing_changes_no_file_and_no_number(tmp_path, monkeypatch, method):
    def run(name):
        return fitcal.run(config(), method=method, draws=400, jobs=1, out=tmp_path / name, plots=False)

    plain = run("plain")
    monkeypatch.setattr(shelf, "UNPACKED", 3)
    monkeypatch.setattr(shelf, "PLAIN_BYTES", 0)
    monkeypatch.setattr(shelf, "_BLOCK", 5)
    packed = run("packed")
    for name in ("sensitivities.json", "budget.csv", "summary.csv", "draws.npz"):
        assert (tmp_path / "packed" / name).read_bytes() == (tmp_path / "plain" / name).read_bytes()
    expected = plain.to_dict() | {"provenance": None}
    assert "correlations" in [row["source"] for row in expected["quantities"]["b[n°9].value"]["budget"]]
    for result in (packed, fitcal.load(tmp_path / "packed")):
        assert result.to_dict() | {"provenance": None} == expected


def test_the_text_in_parts_is_that_of_the_whole(monkeypatch):
    monkeypatch.setattr(shelf, "UNPACKED", 3)
    record = fitcal.run(config(), method="linear", jobs=1)._record
    for stored in (record.summary, record.sensitivities):
        assert "".join(stored.json_parts()) == json.dumps(stored.to_json())


def test_a_packed_record_is_replaced_copied_and_small(monkeypatch):
    entry = fitcal.run(config(), method="linear", jobs=1)._record.quantities["a[n°3].value"]
    monkeypatch.setattr(shelf, "UNPACKED", 1)
    monkeypatch.setattr(shelf, "PLAIN_BYTES", 0)
    tracemalloc.start()
    records = Shelf(type(entry))
    for number in range(1000):
        records[str(number)] = entry.model_copy(update={"value": number})
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert size < 1000 * len(records.text("7"))
    assert records["7"].value == 7
    records["7"] = entry
    for twin in (records, copy.deepcopy(records), pickle.loads(pickle.dumps(records))):
        assert [twin[name].value for name in ("0", "7", "8")] == [0, entry.value, 8]


def test_a_large_result_is_read_piece_by_piece_and_damage_to_it_is_noticed(tmp_path, monkeypatch):
    expected = fitcal.run(config(), method="linear", jobs=1, out=tmp_path, plots=False).to_dict()
    monkeypatch.setattr(shelf, "PLAIN_BYTES", 0)
    text = (tmp_path / "result.json").read_text()
    assert isinstance(Summary.parse(text)["quantities"], Shelf)
    assert Summary.parse(' { "fits" : { } , "a" : 1 } ') == {"fits": {}, "a": 1}
    assert fitcal.load(tmp_path).to_dict() == expected
    for damaged in (
        text[:-9],
        text + "}",
        text.replace('"kind": "item"', '"kind": 7'),
        text.replace('},\n  "', '}"'),
    ):
        (tmp_path / "result.json").write_text(damaged)
        with pytest.raises(fitcal.FitcalError, match="it is damaged"):
            fitcal.load(tmp_path)
