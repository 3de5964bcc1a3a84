import pytest

from monitor.config.blades.build import blade_model
from monitor.config.blades.geometry import read_blade
from monitor.config.blades.keys import Blades, SectionPolar
from monitor.config.blades.polars import read_polar
from monitor.errors import InputError

GEOMETRY = "radius,chord,twist\n1,0.8,20\n2.5,0.625,8.5\n5,0.3,-1\n"
POLAR = "alpha,cl,cd\n-5,-0.1,0.02\n0,0.4,0.01\n8,1.125,0.015\n15,1.3,0.06\n"
ROWS = POLAR.partition("\n")[2].replace(",", "   ").replace("\n", "  -0.1\n")
V13 = (
    "Foil\nfor tests\n1  Number of airfoil tables in this file\n0.5  Table ID\n0.01  Minimum CD value\n"
    + ROWS
)
V15 = (
    '! AirfoilInfo\n"DEFAULT" InterpOrd\n2  NumCoords\n0.25 0\n1 0\n1  NumTabs ! tables\n0.5  Re\n'
    "False  InclUAdata\n4  NumAlf ! rows\n! Alpha Cl Cd Cm\n! (deg) (-) (-) (-)\n" + ROWS
)
BLADE_V15 = (
    "--- AERODYN v15 BLADE ---\nA test\n=== Blade Properties ===\n3  NumBlNds  - nodes\n"
    "BlSpn BlCrvAC BlSwpAC BlCrvAng BlTwist BlChord BlAFID\n(m) (m) (m) (deg) (deg) (m) (-)\n"
    "0.0 0 0 0 2.0E+01 0.8 1\n1.5 0 0 0 8.5 0.625 1\n4.0 0 0 0 -1 0.3 1\n"
)


@pytest.fixture
def save(tmp_path):
    def save(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def european(text):
    return "Rotor 3; rev. B;;\r\n;;\r\n" + text.replace(",", ";").replace(".", ",").replace("\n", ";\r\n")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (GEOMETRY, "utf-8-sig"),
        (european(GEOMETRY), "utf-16"),
        (BLADE_V15, "utf-8"),
        ("Twist [°]\tCHORD (mm)\tRadius_cm\n20\t800\t100\n8,5\t625\t250\n-1\t300\t500\n", "cp1252"),
        ("r/R,c/R,twist\n0.2,0.16,20\n0.5,0.125,8.5\n1,0.06,−1\n", "utf-8"),
        ('r,c,twist\nm,mm,deg\n1,800,20\n"2,5",625,"8,5"\n5,300,-1\n', "utf-8"),
    ],
)
def test_geometry(save, text, encoding):
    blade = read_blade(save("g.csv", text, encoding), [save("p.csv", POLAR)], Blades(root_radius=1.0), 5.0)
    assert blade.radius_m == pytest.approx([1, 2.5, 5])
    assert blade.chord_m == pytest.approx([0.8, 0.625, 0.3])
    assert blade.twist_deg == pytest.approx([20, 8.5, -1])


@pytest.mark.parametrize(
    "text", [POLAR, european(POLAR), V13, V13 + "EOT\n", V15, "alpha CL CD CM\n----- -- -- --\n" + ROWS]
)
def test_polar(save, text):
    polar = read_polar(save("p.dat", text))
    assert list(polar.angle_deg) == [-5, 0, 8, 15]
    assert list(polar.lift) == [-0.1, 0.4, 1.125, 1.3]
    assert list(polar.drag) == [0.02, 0.01, 0.015, 0.06]


@pytest.mark.parametrize(
    ("geometry", "polar", "message"),
    [
        (GEOMETRY.replace("2.5", "0.5"), POLAR, "g.csv, line 3: .* sort from root to tip"),
        (GEOMETRY.replace("\n5,", "\n6,"), POLAR, "g.csv, line 4: .* outside the rotor"),
        (GEOMETRY.replace("\n5,", "\n3,"), POLAR, "g.csv, line 4: .* short of"),
        (GEOMETRY.replace(",8.5", ","), POLAR, "g.csv, line 3: the twist is missing"),
        (GEOMETRY.replace(".", ","), POLAR, "g.csv, line 2: 4 values under 3"),
        (GEOMETRY.replace("chord", "chord (yd)"), POLAR, "g.csv, line 1: .* 'yd'"),
        (GEOMETRY.replace("chord", "chord (-)"), POLAR, "g.csv, line 1: the chord cannot be in '-'"),
        (GEOMETRY.replace("0.8", "800"), POLAR, "g.csv, line 2: a chord of 800 m"),
        ("r (mm);c;twist\n1.000;0,8;20\n5.000;0,3;0\n", POLAR, "g.csv, line 2: .* ambiguous"),
        (GEOMETRY.replace("2.5", "#DIV/0!"), POLAR, "g.csv, line 3: .* not a number"),
        ("", POLAR, "g.csv, line 1: no row names"),
        (BLADE_V15, POLAR, "give root_radius"),
        (GEOMETRY, POLAR.replace("\n8,", "\n,"), "p.csv, line 4: the angle is missing"),
        (GEOMETRY, POLAR.replace("8,1.125,0.015\n", ""), "p.csv, line 4: .* between 0° and 15° are missing"),
        (GEOMETRY, POLAR.replace("15,1.3", "7,1.3"), "p.csv, line 5: .* sort"),
        (GEOMETRY, POLAR.replace("0.4", "nan"), "p.csv, line 3: .* not a number"),
        (GEOMETRY, "alpha,cl,cd\n-0.1,0,0.1\n0.3,1,0.1\n", r"p.csv, line 3: .* \(rad\)"),
        (GEOMETRY, V15.replace("4  NumAlf", "5  NumAlf"), "p.csv, line 9: 5 rows are announced"),
        (GEOMETRY, V15.replace("1  NumTabs", "2  NumTabs"), "p.csv, line 6: there are 2 tables"),
        (GEOMETRY, V13.replace("8   1.125", "1.125"), "p.csv, line 8: 3 values"),
    ],
)
def test_bad_tables(save, geometry, polar, message):
    with pytest.raises(InputError, match=message):
        read_blade(save("g.csv", geometry), [save("p.csv", polar)], Blades(), 5.0)


def test_sections_by_name_or_number(save):
    geometry = "r,chord,twist,airfoil\n1,0.8,20,Round\n2.5,0.6,8,2\n5,0.3,0,foil.dat\n"
    paths = save("round.csv", "alpha,cl,cd\n-180,0,0.5\n180,0,0.5\n"), save("foil.dat", V15)
    polars = tuple(SectionPolar(polar_file=str(path)) for path in paths)
    blades = Blades(geometry_file=str(save("g.csv", geometry)), polars=polars, rpm=20.0)
    assert [polar.drag[0] for polar in blade_model.__wrapped__(blades, 10.0, 1000.0).blade.polars] == [
        0.5,
        0.02,
        0.02,
    ]
    save("g.csv", geometry.replace(",2\n", ",3\n"))
    with pytest.raises(InputError, match="line 3: '3' is not"):
        blade_model.__wrapped__(blades, 10.0, 1000.0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "no geometry"),
        ({"geometry_file": "g"}, "polar_file and polars"),
        ({"geometry_file": "g", "polar_file": "p"}, "tip_speed_ratio and rpm"),
        ({"geometry_file": "absent.csv", "polar_file": "p", "rpm": 9}, "absent.csv cannot be read"),
        ({"example": True, "rpm": 9, "tip_speed_ratio": 4}, "tip_speed_ratio and rpm"),
        ({"example": True, "polar_file": "p"}, "their own tables"),
        ({"example": True, "root_radius": 5}, "leaves no blade"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(InputError, match=message):
        blade_model(Blades(**keys), 10.0, 1025.0)


def test_the_example_scales_with_the_cube_of_its_diameter():
    small, large = (blade_model(Blades(example=True), diameter, 1025.0) for diameter in (9.0, 18.0))
    assert large.moment_kg.sum(axis=0) == pytest.approx(8 * small.moment_kg.sum(axis=0), rel=1e-5)
    assert not large.unconverged.any()
