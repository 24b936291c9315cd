"""The names of options: how they may be spelt, their flags, and what an unknown name most likely means."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Collection, Iterable

_ALIASES = {
    "fiber_loss": "fibre_loss",
    "f_t": "ft",
    "f_0": "f0",
    "speed_of_light": "light_speed",
    "t_1": "t1",
    "t_2": "t2",
}
OTHER_NAMES = {
    "m": "memories n_memories num_memories n_mem memory_size qubits n_qubits num_qubits",
    "p": "p_gen p_g p_succ p_success p_link p_ent p_herald p0 prob probability success_probability success_prob",
    "f0": "f fidelity f_raw f_init f_initial f_in f_new f_link f_gen raw_fidelity initial_fidelity link_fidelity",
    "ft": "target f_target f_targ f_th f_thr f_threshold f_final f_out f_req target_fidelity threshold",
    "gap": "delta_f df",
    "t_gen": "t_attempt t_g tau_gen t_cycle attempt_time generation_time",
    "t_distill": "t_dist t_d t_ed t_pur t_purify tau_distill distillation_time purification_time",
    "coherence_time": "t_coh t_c tau tau_c tau_coh t_mem t_memory lifetime memory_lifetime memory_time coherence",
    "t1": "relaxation_time t_relax",
    "t2": "dephasing_time t_dephase t2_star t2*",
    "gate_fidelity": "f_gate f_cnot p_gate",
    "readout_fidelity": "f_readout f_meas f_ro p_meas measurement_fidelity",
    "distance": "l l0 d length link_length fibre_length fiber_length",
    "total_distance": "total_length l_total l_tot route_length end_to_end_distance",
    "fibre_loss": "alpha loss attenuation",
    "efficiency": "eta eta_d eta_det detector_efficiency detection_efficiency",
    "bright_state": "bright_state_population bright_population population single_click",
    "double_click": "two_click barrett_kok two_photon",
    "visibility": "v indistinguishability hom_visibility",
    "dark_count": "p_dark p_dc dark_count_probability",
    "midpoint": "station heralding_station",
    "modes": "n_modes num_modes multiplexing",
    "light_speed": "c c_fibre c_fiber speed",
    "nodes": "n_nodes num_nodes repeaters n_repeaters",
    "p_swap": "p_s q p_bsm swap_probability swap_prob",
    "max_age": "t_cut t_cutoff",
}
"""What papers and other simulators call each option. Their definitions vary, so these are suggested, never accepted."""
_SECOND_MEANINGS = {"alpha": "bright_state"}
"""The names in `OTHER_NAMES` that stand as often for another option."""
_MISSPELT = 0.85
"""A name this like another, by difflib's ratio, is taken for a misspelling of it."""


def flag(name: str) -> str:
    """The command line's spelling of an argument."""
    return "--" + name.removesuffix("_km").replace("_", "-")


def as_flags(message: str, names: Collection[str]) -> str:
    """A message with each of these arguments spelt as its flag."""
    return re.sub(r"`(\w+)`", lambda match: flag(match[1]) if match[1] in names else match[0], message)


def canonical(key: str) -> str:
    """An option's name, whatever its letter case and whether it has dashes, spaces or underscores."""
    name = re.sub(r"[\s_-]+", "_", key.strip().lower()).strip("_")
    return _ALIASES.get(name, name)


def likeliest(name: str, known: Iterable[str]) -> str | None:
    """The known name that an unknown one most likely stands for: by meaning, or else by spelling."""
    meanings = {other: key for key in known for other in (key, *OTHER_NAMES.get(key, "").split())}
    plain = {other.replace("_", ""): key for other, key in meanings.items()}
    if meant := plain.get(canonical(name).replace("_", "")):
        return meant
    keys = list(dict.fromkeys(meanings.values()))
    close = (
        difflib.get_close_matches(name, meanings, n=1, cutoff=_MISSPELT)
        or difflib.get_close_matches(name, keys, n=1)
        or [key for key in keys if len(key) > 2 and key in name]
    )
    return meanings[close[0]] if close else None


def did_you_mean(name: str, known: Collection[str], spell: Callable[[str], str] = repr) -> str | None:
    """A question that offers the likeliest intended key, or both if the name has two meanings; None if none is near."""
    meanings = dict.fromkeys((likeliest(name, known), _SECOND_MEANINGS.get(canonical(name))))
    offered = [spell(key) for key in meanings if key and key in known]
    return f"Did you mean {' or '.join(offered)}?" if offered else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that names the likeliest intended key, or all of them."""
    known = list(known)
    return did_you_mean(name, known) or f"The known ones are {', '.join(known)}."
