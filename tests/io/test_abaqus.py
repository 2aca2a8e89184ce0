"""The cards, read back by the rules of Abaqus's keywords, with tensors and none of the writer's code."""

from types import SimpleNamespace

import numpy as np
import pytest

from torchdmol import InputError, Materials
from torchdmol.io.abaqus import write_cards
from torchdmol.model.stiffness import engineering_constants, to_matrix

ORDER = (
    "1111 1122 2222 1133 2233 3333 1112 2212 3312 1212 1113 2213 3313 1213 1313 1123 2223 3323 1223 1323 2323"
)
VOIGT = ["11", "22", "33", "12", "13", "23"]
REGIONS = {
    "base": {"E": 70000, "nu": 0.33},
    "2 ply, top": {"E1": 42000, "E2": 11000, "G12": 4300, "nu12": 0.29, "angle_deg": 30},
    "Base": {"a11": 30, "a22": 20, "a33": 8, "a12": 5, "a13": 2, "a23": -1},
}


def written(path, plane="stress", regions=REGIONS, **flags):
    material = Materials(regions, plane=plane)
    constants = [engineering_constants(row, plane=plane) for row in material.stiffness]
    run = {"material": material, "engineering": [{k: float(v) for k, v in c.items()} for c in constants]}
    run |= {"relative": False, "coupons": (), "trusted": True, "grade": "good", "identifiable": True} | flags
    write_cards(path, SimpleNamespace(**run), plane, "MPa")
    return material


def keywords(path):
    blocks = []
    for line in path.read_text(encoding="ascii").splitlines():
        if not line.startswith("*"):
            assert line.count(",") < 8
            blocks[-1][2].extend(map(float, line.split(",")))
        elif not line.startswith("**"):
            word, option = line.split(", ")
            blocks.append((word, option.split("=")[1], []))
    return blocks


def in_plane(kind, values, plane):
    """The Voigt matrix that a plane element sees, in the material's axes."""
    if kind == "LAMINA":
        E1, E2, nu, G = values[:4]
        assert plane == "stress" and len(values) == 6
        return np.linalg.inv([[1 / E1, -nu / E1, 0], [-nu / E1, 1 / E2, 0], [0, 0, 1 / G]])
    if kind == "ISOTROPIC":
        E, nu = values
        compliance = np.diag([1 + nu] * 3 + [2 + 2 * nu] * 3)
        compliance[:3, :3] -= nu
        full = E * np.linalg.inv(compliance)
    else:
        full = np.zeros((6, 6))
        for name, value in zip(ORDER.split(), values, strict=True):
            i, j = VOIGT.index(name[:2]), VOIGT.index(name[2:])
            full[i, j] = full[j, i] = value
    assert np.linalg.eigvalsh(full).min() > 0
    part = np.ix_([0, 1, 3], [0, 1, 3])
    return full[part] if plane == "strain" else np.linalg.inv(np.linalg.inv(full)[part])


def read_back(path, plane):
    found, axes, pairs = {}, {}, np.array([[0, 2], [2, 1]])
    for word, option, values in keywords(path.with_name("orientations.inp")):
        assert word == "*ORIENTATION"
        axes[option] = np.array([values[:2], values[3:5]])
    for word, option, values in keywords(path):
        assert word in ("*MATERIAL", "*ELASTIC")
        if word == "*MATERIAL":
            name = option
        else:
            turn = np.eye(2) if option == "ISOTROPIC" else axes[f"{name}_axes"]
            local = in_plane(option, values, plane)[pairs[:, :, None, None], pairs]
            tensor = np.einsum("ai,bj,ck,dl,abcd->ijkl", turn, turn, turn, turn, local)
            found[name] = option, tensor[[0, 1, 0], [0, 1, 1]][:, [0, 1, 0], [0, 1, 1]]
    return found


@pytest.mark.parametrize(("plane", "ply"), [("stress", "LAMINA"), ("strain", "ANISOTROPIC")])
def test_each_card_gives_its_stiffness_back(tmp_path, plane, ply):
    material = written(tmp_path / "cards.inp", plane)
    found = read_back(tmp_path / "cards.inp", plane)
    assert list(found) == ["base", "region_2_ply__top", "Base_"]
    assert [kind for kind, _ in found.values()] == ["ISOTROPIC", ply, "ANISOTROPIC"]
    for (_, matrix), stiffness in zip(found.values(), material.stiffness, strict=True):
        assert matrix == pytest.approx(to_matrix(stiffness).numpy(), abs=1e-7 * matrix.max())


def test_a_poissons_ratio_that_no_solid_has_goes_in_a_lamina(tmp_path):
    written(tmp_path / "cards.inp", regions={"base": {"E": 10, "nu": 0.7}})
    assert read_back(tmp_path / "cards.inp", "stress")["base"][0] == "LAMINA"


def test_doubts_are_marked_and_ratios_refused(tmp_path):
    path = tmp_path / "cards.inp"
    with pytest.raises(InputError, match="ratios"):
        written(path, relative=True)
    written(path)
    assert "NOT" not in path.read_text()
    written(path, trusted=False, identifiable=False)
    assert "** NOT TRUSTED" in path.read_text() and "** NOT IDENTIFIABLE" in path.read_text()
