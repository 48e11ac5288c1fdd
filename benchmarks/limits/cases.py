"""Random keys, drawn to be large in one way or another: atoms, points, levels, lattice nodes or dimension."""

import numpy as np


def draw(seed: int, index: int, simulate: bool = False) -> list[str]:
    """The keys of a study or of a simulation, without `samples`. They may be inadmissible."""
    random = np.random.default_rng([seed, index])

    def pick(*options: str) -> str:
        return options[random.integers(len(options))]

    def sometimes(share: float, *options: str) -> str:
        return pick(*options) if random.random() < share else ""

    kernel = pick("heat", "heat", "heat", "heat", "wave", "cauchy", "ambit", "custom")
    dim = int(pick("1", "1", "1", "2", "2", *(("3", "4", "6") if kernel == "heat" else ())))
    symmetric = random.random() < 0.3
    x = "x" if dim == 1 else "x1"
    words = [f"kernel={kernel} dim={dim}", "sigma=" + pick("tanh", "tanh", "constant", "linear", "custom")]
    if kernel == "custom":
        words.append("kernel.expr=" + pick("exp(-lag-r^2)", "exp(-r^2/(1+lag))/(1+lag)", f"exp(-r^2)*(2+sin({x}))"))
    words.append(
        f"noise.symmetric=true noise.alpha={pick('0.3', '0.8')}"
        if symmetric
        else pick("", "noise=gamma", "noise=cgmy", "noise=custom noise.expr=exp(-z)/z^1.3", "noise.alpha=0.7")
    )
    words.append(sometimes(0.3, "drift=0.5", "small_jumps=mean", *(["gaussian=0.1"] if dim == 1 else [])))
    square = "+".join(f"x{k + 1}^2" for k in range(dim))
    initial = f"initial={pick(f'exp(-{x}^2)', f'exp(-({square}))', f'cosh({x})', f'1/(1+{square})')}"
    initials = [initial, initial] if kernel == "heat" else []
    words.append(sometimes(0.3, f"free_term=2+cos({x})", "free_field=gaussian", *initials))
    words.append(sometimes(0.1, f"modulation=1+sin({x})^2"))
    words.append(sometimes(0.08 if kernel == "heat" else 0, "stationary=true kernel.damping=2"))

    series, depth = random.random() < 0.2, random.uniform(0, 1)
    scheme = pick("lepage", "thinning", "rosinski")
    if series:
        words.append(f"scheme={scheme}")
    finest = 10 ** (1 + 2 * depth) if series else 10 ** (-1.5 - 6 * depth)
    count = 1 if simulate else int(pick("2", "3", "4", "4", "12"))
    levels = ",".join(f"{finest * (0.5 if series else 2) ** k:.3g}" for k in range(count))
    key = f"levels.{'n' if series else 'eps'}"
    if not simulate and random.random() < 0.12:
        words.append(f"{key}={finest:.3g} levels.radius=[1.5,2,2.5]")
    elif random.random() < 0.75:
        words.append(f"{key}=[{levels}]")

    places = int(10 ** random.uniform(1, 4))
    grid = f"grid(-0.4,0.4,{max(2, round(places ** (1 / dim)))})"
    words.append(sometimes(0.5, f"observe.x=linspace(0,1,{places})", f"observe.x={grid}"))
    words.append(sometimes(0.2, "observe.t=[0.5,1]", "observe.t=linspace(0.125,1,8)"))
    if not simulate:
        words += ["p=" + pick("1", "1", "[1,1.2]", "[0.9,1,1.1,1.2]"), sometimes(0.2, "estimator=plain")]
    if kernel == "heat" and dim <= 2:
        length = f"correlation.length={pick('0.01', '0.1', '1')}"
        words.append(sometimes(0.3, *(f"correlation={name} {length}" for name in ("gaussian", "matern"))))
        if not series and random.random() < 0.15:
            most = int(pick("16", "64")) * (4 if dim == 1 else 1)
            cells = ",".join(str(most >> k) for k in reversed(range(min(count, 3))))
            words = [word for word in words if not word.startswith(("levels", "free_field", "stationary", "observe.x"))]
            words.append(f"method=finite_element kernel.boundary=neumann {key}={finest:.3g} levels.cells=[{cells}]")
    if not simulate and (dim == 1 or "correlation" in " ".join(words)) and random.random() < 0.15:
        words = [word for word in words if not word.startswith("p=")] + [f"p={pick('2.5', '[2,2.5]', '4')}"]
    return " ".join(words).split()
