"""The commands that ``record.py`` runs under each release."""

from collections.abc import Callable
from typing import NamedTuple

import data_files


class Jobs(NamedTuple):
    """Each mapping is by the name of the job's folder.

    Attributes:
        writers: They write the data files into the working directory.
        finished: Jobs that run to their end, and are kept.
        unsaved: Jobs of which only the names of the output files and fields are kept.
        killed: ``(job, file, n)``. The job is killed as it is about to write a file whose path ends so,
            having written it n times.
    """

    writers: list[Callable[[], None]]
    finished: dict[str, list[str]]
    unsaved: dict[str, list[str]]
    killed: dict[str, tuple[list[str], str, int]]


SMALL = ["material.sectors=4", "adam.iterations=8", "solver.order=3", "solver.elements=8"]
SMALL += ["output.figures=false", "output.checkpoint_seconds=0"]
SYNTHETIC = [*SMALL, "data.points=400", "noise.level=0.0002", "refine.max_phases=2"]
ADAM_ONLY = [*SMALL, "data.points=300", "refine.enabled=false"]
MEASURED = [
    *SMALL,
    "experiment=measured",
    "data.path=field.csv",
    "domain.center=[4,3]",
    "domain.radius=10",
    "domain.span_deg=[-180,180]",
    "material.symmetry=isotropic",
    "material.known=[{at_deg:90,E:110000,nu:0.34}]",
    "noise.level=0.0005",
    "refine.max_phases=2",
]
CRACK = ["experiment=crack", "solver.order=4", "solver.elements=8", "output.figures=false"]
FRACTURE = [
    *MEASURED,
    "task=fracture",
    "domain.refine_center=true",
    "material.phases=[{from_deg:-180,to_deg:0,E:40000,nu:0.3},{from_deg:0,to_deg:180,E:110000,nu:0.34}]",
]
ROUND_ONE_POINT = {
    "invert": SYNTHETIC,
    "crack": CRACK,
    "fracture": FRACTURE,
    "inspect": [*MEASURED, "task=inspect"],
    "sweep": ["-m", *ADAM_ONLY, "noise.level=0.001,0.003"],
}
NOTCH = ["experiment=crack", "domain.span_deg=[-135,135]", "solver.tolerance=0.01"]

PLAIN = ["specimen.refine_placement=false", "data.camera=fixed", "data.widen_core=false"]
UNDRAWN = ["output.figures=false", "output.checkpoint_seconds=0"]
KNOWN = "material.phases=[{E:70000,nu:0.3}]"
ISOTROPIC = ["experiment=specimen", "specimen.thickness=2", "material.symmetry=isotropic", *PLAIN]
STRIP = [
    *ISOTROPIC,
    "specimen.outline={rectangle:[-10,-40,10,40]}",
    "specimen.window={rectangle:[-11,-12,11,12]}",
    "load.section=[[-10,0],[10,0]]",
]
EDGE_CRACK = ["specimen.outline={rectangle:[0,-40,20,40]}", "specimen.cracks=[[[-1,0],[8,0]]]"]
CRACKED = [
    *ISOTROPIC,
    *EDGE_CRACK,
    "specimen.window={rectangle:[-1,-10,21,10]}",
    "load.section=[[8,0],[20,0]]",
]
SPECIMEN = [*CRACKED, "data.path=cracked.csv", "load.force=2000"]
WELDED = [
    "experiment=specimen",
    "task=forward",
    *EDGE_CRACK,
    "specimen.regions=[{name:weld,rectangle:[-1,15,21,41]}]",
    "material.phases=[{name:base,E:70000,nu:0.3},{name:weld,E:20000,nu:0.3}]",
    "load.edges=[{on:[[0,-40],[20,-40]],traction:[0,-50]},{on:[[0,40],[20,40]],traction:[0,50]}]",
    "solver.tolerance=0.03",
]
SERIES = [*STRIP, "data.steps=steps.csv"]
COUPONS = [
    *STRIP,
    "coupons=[{name:across,data:{path:across.csv},load:{force:2000}},"
    "{name:rolled,angle_deg:90,data:{steps:steps.csv}}]",
]
MAP = [
    *ISOTROPIC,
    "task=map",
    "data.path=patched.csv",
    "specimen.outline={rectangle:[-20,-60,20,60]}",
    "specimen.window={rectangle:[-22,-25,22,25]}",
    "specimen.thickness=3",
    "load.force=2000",
    "load.section=[[-20,18],[20,18]]",
    "map.cells=150",
    "map.iterations=20",
]
FOUND = ["experiment=measured", "domain.center=auto", *PLAIN[1:]]
GROWTH = [*FOUND, "task=fracture", KNOWN, "data.steps=fatigue.csv"]
SPECIMEN_GROWTH = [
    "experiment=specimen",
    "task=fracture",
    KNOWN,
    "data.steps=fatigue.csv",
    "data.use_steps=[1,2]",
    "specimen.outline={rectangle:[-30,-30,30,30]}",
    "specimen.window={rectangle:[-8,-7,8,7]}",
    "specimen.cracks=[[[-31,0],[0.4,0]]]",
    *PLAIN,
]
CRACKED_SERIES = [*CRACKED, "data.steps=opening.csv", "specimen.refine_tips=false"]

JOBS = {
    "0.1.0": Jobs(
        writers=[data_files.write_interface_crack],
        finished=ROUND_ONE_POINT,
        unsaved={"notch": NOTCH},
        killed={
            "before_a_checkpoint": (ADAM_ONLY, "checkpoint.pt", 0),
            "in_adam": ([*ADAM_ONLY, "noise.realizations=3", "noise.batch_size=2"], "checkpoint.pt", 3),
            "in_adam_measured": (MEASURED, "checkpoint.pt", 5),
            "in_second_refinement": ([*SYNTHETIC, "noise.realizations=2"], "checkpoint.pt", 10),
            "in_outputs": (ADAM_ONLY, "fields.vtu", 0),
            "in_sweep": (["-m", *ADAM_ONLY, "noise.level=0.001,0.002,0.003"], "checkpoint.pt", 13),
        },
    ),
    "0.2.0": Jobs(
        writers=[data_files.write_interface_crack, data_files.write_strips, data_files.write_growing_crack],
        finished={
            **ROUND_ONE_POINT,
            "specimen": [*SPECIMEN, "specimen.refine_tips=true", "specimen.refine_placement=true"],
            "specimen_forward": [*WELDED, *UNDRAWN],
            "specimen_inspect": [*SPECIMEN, "task=inspect", *UNDRAWN],
            "series": SERIES,
            "map": MAP,
            "coupons": [*COUPONS, *UNDRAWN],
            "plan": ["experiment=plan", "data.points=300", *PLAIN],
            "growth": GROWTH,
        },
        unsaved={
            "notch": NOTCH,
            "simulated": ["experiment=open_hole", "data.points=300", *PLAIN, *UNDRAWN],
            "specimen_fracture": [*SPECIMEN, "task=fracture", KNOWN, "specimen.refine_tips=false", *UNDRAWN],
            "file_inspect": ["experiment=specimen", "task=inspect", "data.path=holed.csv"],
            "crack_inspect": [*FOUND, "task=inspect", "data.path=stage_2.csv", *UNDRAWN],
            "series_inspect": [*SERIES, "task=inspect", *UNDRAWN],
            "coupons_inspect": [*COUPONS, "task=inspect", *UNDRAWN],
        },
        killed={
            "in_preconditioned_adam": (SYNTHETIC, "checkpoint.pt", 3),
            "in_second_specimen_fit": (
                [
                    *STRIP,
                    "data.path=across.csv",
                    "load.force=2000",
                    "noise.level=0.005",
                    "noise.realizations=2",
                    *UNDRAWN,
                ],
                "checkpoint.pt",
                1,
            ),
            "in_series_steps": ([*SERIES, *UNDRAWN], "checkpoint.pt", 3),
            "in_series_sum": ([*SERIES, *UNDRAWN], "checkpoint.pt", 5),
            "in_series_tips": ([*CRACKED_SERIES, *UNDRAWN], "checkpoint.pt", 7),
            "in_map_adam": ([*MAP, *UNDRAWN], "checkpoint.pt", 12),
            "in_second_coupon": ([*COUPONS, *UNDRAWN], "checkpoint.pt", 3),
            "in_growth": ([*GROWTH, *UNDRAWN], "checkpoint.pt", 2),
            "in_specimen_growth": ([*SPECIMEN_GROWTH, *UNDRAWN], "checkpoint.pt", 1),
        },
    ),
}
