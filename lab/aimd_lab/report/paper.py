"""The paper, and its symbols, for a reader who has not seen it."""

from aimd_lab.report.document import NoteList

CITATION = (
    "“AIMD scheduling and resource allocation in distributed computing systems” "
    "(Vlahakis, Athanasopoulos and McLoone, 2021)"
)
SYMBOLS_IN_BRIEF = (
    "u is a worker's admission rate. It grows by α each second, and is multiplied by β when a cycle ends. "
    "γ is its service rate."
)
ABOUT_THE_PAPER = NoteList(
    f"The paper: {CITATION}",
    [
        "Requests arrive at λ a second, and wait in one shared queue, the batch queue.",
        "u is a worker's admission rate: how fast requests move from there to its own queue, w.",
        "α is how much u grows each second (additive increase).",
        "β multiplies u whenever the batch queue empties (multiplicative decrease). That ends cycle k, "
        "which lasted T(k).",
        "γ is a worker's service rate. It chooses γ from its own queue at the start of each cycle.",
        "A star, as in T* or u*, marks the value at which the paper says the system settles.",
    ],
)
