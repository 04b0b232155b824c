"""The five papers. A paper's module, prose and configs have names that start with its own."""

from collections.abc import Callable
from dataclasses import dataclass

from papers import bisewski, decay_rate, garvels, glasserman, lecuyer
from papers.bench import Bench
from papers.findings import Findings


@dataclass(frozen=True)
class Paper:
    name: str
    title: str
    citation: str
    regenerate: Callable[[Bench], Findings]


PAPERS = (
    Paper(
        "decay-rate",
        "The decay-rate scheme",
        "A short paper on multilevel splitting with levels evenly spaced in the decay rate. Our "
        "copy has no title or authors.",
        decay_rate.regenerate,
    ),
    Paper(
        "garvels",
        "Garvels et al.: the importance function",
        "Garvels, van Ommeren and Kroese, *On the importance function in splitting simulation*, "
        "2002.",
        garvels.regenerate,
    ),
    Paper(
        "glasserman",
        "Glasserman et al.: how splitting fails",
        "Glasserman, Heidelberger, Shahabuddin and Zajic, *A large deviations perspective on the "
        "efficiency of multilevel splitting*, IEEE Transactions on Automatic Control, 1998.",
        glasserman.regenerate,
    ),
    Paper(
        "lecuyer",
        "L'Ecuyer et al.: splitting techniques",
        "L'Ecuyer, Le Gland, Lezaud and Tuffin, *Splitting techniques*, 2008.",
        lecuyer.regenerate,
    ),
    Paper(
        "bisewski",
        "Bisewski et al.: steady state",
        "Bisewski, Crommelin and Mandjes, *Rare event simulation for steady-state probabilities "
        "via recurrency cycles*, arXiv:1904.02966, 2019.",
        bisewski.regenerate,
    ),
)
