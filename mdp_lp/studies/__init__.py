"""Questions about the hardware that take several solves: what to improve, what is needed, and which setting is best."""
