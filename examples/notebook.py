"""Simulate, fuse and evaluate without ROS. Editors open the `# %%` marks as notebook cells."""

# %% Two seconds in which the scatterers keep vanishing
import matplotlib.pyplot as plt

from isac_imu_fusion.api import columns, evaluate, fuse, simulate

run = simulate("long_outages", duration=2.0, seed=1)

# %% The geometric filter and the paper's, on the same data
estimates = {
    name: fuse(run.frames, run.imu, run.settings, estimator=name)
    for name in ("geometric", "reference")
}
for name, result in estimates.items():
    summary = evaluate(result, run.truth)
    print(f"{name}: median error {summary.doppler_error:.2%}, coverage {summary.coverage:.2f}")

# %% Doppler against time
for name, result in estimates.items():
    plt.plot("t", "doppler", data=columns(result), label=name)
plt.plot("t", "doppler_0", "k:", data=columns(run.truth), label="truth")
plt.xlabel("Time, s")
plt.ylabel("Doppler, Hz")
plt.legend()
plt.show()
