import json

import numpy as np
import pytest

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.radio.dmrs import PuschDmrs, gold_sequence, slots_per_radio_frame
from isac_imu_fusion.radio.ofdm import estimate_channel, impulse_response


def test_gold_sequences_equal_published_ones(shared_data):
    cases = json.loads((shared_data / "dmrs" / "gold_sequence.json").read_text())
    assert len(cases) == 3
    for case in cases:
        assert gold_sequence(case["c_init"], len(case["bits"])).tolist() == case["bits"]


def test_gold_sequence_follows_the_recurrence_bit_by_bit():
    c_init, length = 0x5A5A_1234, 200
    first, second = [1] + [0] * 30, [c_init >> bit & 1 for bit in range(31)]
    for n in range(1600 + length):
        first.append((first[n + 3] + first[n]) % 2)
        second.append(sum(second[n : n + 4]) % 2)
    expected = [first[1600 + n] ^ second[1600 + n] for n in range(length)]
    assert gold_sequence(c_init, length).tolist() == expected


@pytest.mark.parametrize("number", [0, 1, 5, 6, 42, 43])
def test_pilots_equal_a_reference_slot(shared_data, number):
    config = json.loads((shared_data / "dmrs" / f"test_{number}.json").read_text())
    reference, dmrs = np.load(shared_data / "dmrs" / f"test_{number}.npz"), config["pusch"]["dmrs"]
    ours = PuschDmrs(
        config["pusch"]["n_size_bwp"],
        dmrs["n_id"],
        dmrs["n_scid"],
        dmrs["num_cdm_groups_without_data"],
    )
    assert len(reference["dmrs_symbols"]) >= 2
    for symbol in reference["dmrs_symbols"].tolist():
        pilots = ours.pilots(config["carrier"]["slot_number"], symbol)
        np.testing.assert_allclose(pilots, reference["grid"][::2, symbol, 0], atol=1e-6)


def test_numerologies():
    assert [slots_per_radio_frame(khz * 1e3) for khz in (15, 30, 120, 960)] == [10, 20, 80, 640]
    with pytest.raises(SettingsError, match="15, 30, 60"):
        slots_per_radio_frame(100e3)


def test_estimation_recovers_a_linear_channel_on_every_subcarrier():
    channel = (1.0 + 0.5j + (0.02 - 0.01j) * np.arange(48))[None]
    pilots = PuschDmrs(4).pilots(3)
    estimate = estimate_channel(channel[:, ::2] * pilots, pilots)
    np.testing.assert_allclose(estimate, channel, atol=1e-6)


def test_a_delay_of_five_bins_peaks_in_bin_five():
    channel = np.exp(-2j * np.pi * 5 * np.arange(48) / 48).astype(np.complex64)[None]
    np.testing.assert_allclose(impulse_response(channel, 48)[0], 48 * np.eye(48)[5], atol=1e-4)
