"""What a search may ask of a dictionary."""

from node_agent.errors import InputError
from node_agent.pursuit.registry import algorithm_named
from node_agent.pursuit.steps import Algorithm
from node_agent.pursuit.tuning import OPTIONS, Tuning

MAX_ATOMS = 1 << 21
MAX_NODES = 4096
MAX_DICTIONARY_BYTES = 512 << 20


def honoured(algorithm: Algorithm, tuning: Tuning) -> Tuning:
    """Without the options that mean nothing to this algorithm."""
    unheard = [] if algorithm.adaptive else [name for name, option in OPTIONS.items() if option.adaptive]
    return tuning._replace(**{name: Tuning._field_defaults[name] for name in unheard})


def check_search(
    algorithm: str | Algorithm,
    tuning: Tuning,
    *,
    freedom: int,
    atoms: int,
    width: int,
    where: str,
    fourier: bool = False,
) -> None:
    """Refuse a search that cannot mean anything. `freedom` is M, less one if the offset is removed.

    `fourier` says that the nodes measure samples over the Fourier basis.
    """
    k, name = tuning.k, algorithm if isinstance(algorithm, str) else "This algorithm"
    algorithm = algorithm_named(algorithm) if isinstance(algorithm, str) else algorithm
    if tuning != honoured(algorithm, tuning):
        raise InputError(
            f"{name} can neither track nor find K: "
            "use dcsp or evidence, or gridless for tones, or turn that off."
        )
    if algorithm.off_grid and not fourier:
        raise InputError(
            f"{name} finds tones in samples, and {where} has another dictionary: "
            "use the fourier basis, as in `analyze`, or choose dcsp."
        )
    for (key, option), value in zip(OPTIONS.items(), tuning, strict=True):
        if option.bounds and value is not None and not option.bounds[0] <= value <= option.bounds[1]:
            shown, (least, most) = "K" if key == "k" else key, option.bounds
            raise InputError(f"{shown}={value} is out of range: choose {shown} from {least} to {most}.")
    if atoms > MAX_ATOMS:
        raise InputError(f"{where} has {atoms} atoms, more than the limit of {MAX_ATOMS}: use fewer.")
    if (entries := algorithm.max_entries) is not None and freedom * atoms * width > entries:
        raise InputError(
            f"{name} works on whole dictionaries of up to {entries:,} entries, and that of {where} is "
            "larger: lower M or the window, or use dcsp."
        )
    if k >= atoms:
        raise InputError(f"K={k} is too large for the {atoms} atoms of {where}: lower K.")
    if k * width >= freedom:
        raise InputError(
            f"K={k} is too large for the M of {where}, as any {k * width} columns fit so few measurements "
            f"exactly: lower K, or raise M (about {3 * k * width} works well)."
        )


def check_memory(k: int, *, rows: int, width: int, where: str) -> None:
    """For a board. A fit holds up to 3K atoms as complex columns, also where no dictionary is built."""
    if 3 * k * width * rows * 16 > MAX_DICTIONARY_BYTES:
        raise InputError(f"A fit would take {where} over {MAX_DICTIONARY_BYTES >> 20} MB: lower K or M.")
