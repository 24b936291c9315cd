"""The two linear programs, their limits, HiGHS and export. Nothing here knows a fidelity formula."""
