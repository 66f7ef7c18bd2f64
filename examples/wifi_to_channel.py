"""Turn a Wi-Fi log from an Intel 5300 or from nexmon_csi into channel.npz. It needs csiread."""

import argparse
from pathlib import Path

import csiread
import numpy as np

SPACING = 312.5e3  # Hz between the subcarriers of 802.11a, n and ac
WIDE = 0x800  # the bit of an Intel 5300's rate that marks a 40 MHz packet


def commonest(*columns):
    """The packets of the most frequent kind. Each kind sees a channel of its own."""
    _, kind, counts = np.unique(
        np.column_stack(columns), axis=0, return_inverse=True, return_counts=True
    )
    return kind.ravel() == counts.argmax()


def intel(path):
    """Times, frequencies and channel[packet, subcarrier, RX antenna] of the first TX stream."""
    log = csiread.Intel(str(path), nrxnum=3, ntxnum=3, if_report=False)
    log.read()
    if not log.count:
        raise SystemExit(f"{path} holds no packets of an Intel 5300; for a .pcap, give --chip")
    steps = np.diff(log.timestamp_low.astype(np.int64), prepend=log.timestamp_low[0])
    microseconds = np.cumsum(steps % 2**32)  # the card's counter wraps every 72 minutes
    keep = commonest(log.Nrx, log.Ntx, log.rate & WIDE)
    subcarriers = csiread.scidx(40, 4) if log.rate[keep][0] & WIDE else csiread.scidx(20, 2)
    return microseconds[keep] / 1e6, subcarriers * SPACING, log.csi[keep, :, :, 0]


def nexmon(path, chip, bandwidth):
    """Likewise, of one sender at one antenna. All bins are kept, in their FFT order."""
    log = csiread.Nexmon(str(path), chip=chip, bw=bandwidth, if_report=False)
    log.read()
    if not log.count:
        raise SystemExit(f"{path} holds no packets of nexmon_csi")
    keep = commonest(log.src_addr, log.core, log.spatial)
    seconds = log.sec + log.usec / (1e9 if log.nano else 1e6)
    count = log.csi.shape[1]
    return seconds[keep], np.fft.fftfreq(count) * count * SPACING, log.csi[keep]


def main():
    """Convert the log that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path)
    parser.add_argument("output", type=Path, help="the .npz file to write")
    parser.add_argument("--carrier", type=float, required=True, help="the band's centre in Hz")
    parser.add_argument("--chip", choices=("4339", "43455c0", "4358", "4366c0"), help="nexmon's")
    parser.add_argument("--bandwidth", type=int, choices=(20, 40, 80), help="nexmon's, in MHz")
    args = parser.parse_args()
    if not args.log.is_file():
        parser.error(f"{args.log} is not a file")
    if args.output.exists():
        parser.error(f"{args.output} exists")
    if not 1e9 < args.carrier < 1e10:
        parser.error("--carrier is in Hz, such as 5.24e9")
    if bool(args.chip) != bool(args.bandwidth):
        parser.error("--chip and --bandwidth go together")
    t, frequencies, channel = (
        nexmon(args.log, args.chip, args.bandwidth) if args.chip else intel(args.log)
    )
    with args.output.open("wb") as file:
        np.savez(
            file,
            t=t,
            frequencies=frequencies,
            channel=channel.astype(np.complex64),
            carrier_frequency=args.carrier,
        )
    print(f"{args.output}: {len(t)} frames in {t[-1] - t[0]:.1f} s")


if __name__ == "__main__":
    main()
