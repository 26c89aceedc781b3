"""Several small networks, trained side by side on PyTorch and kept as plain arrays."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit
from tqdm.auto import tqdm

from ...._utils import Array, blocks, require
from ..base import Head, Rows, folds

#: The number of folds. Each network holds out one of them, to decide when to stop.
_FOLDS = 5
#: A network is validated on at most ``_MOST_HELD_OUT`` rows. That happens after each epoch, or
#: after ``_MOST_STEPS`` steps if an epoch is longer.
_MOST_HELD_OUT, _MOST_STEPS = 4000, 60
#: The batch size is chosen to give ``_BATCHES`` batches in an epoch, but stays within
#: ``_BATCH_SIZES``.
_BATCHES, _BATCH_SIZES = 16, (32, 384)
#: The share of training rows whose station is hidden, so that the network learns to serve unknown
#: stations too.
_HIDDEN_STATION_SHARE = 0.1
#: The weights that are kept are a moving average over about this many validations, which removes
#: the noise of single steps.
_AVERAGED_CHECKS = 3
#: Training makes progress as long as the mean held-out score falls by this share within
#: ``n_iter_no_change`` validations.
_PROGRESS = 3e-4
#: Networks whose layers are no wider than this are trained on one thread. They gain little from
#: more, and on a busy machine the threads' waiting for each other makes training tens of times
#: slower.
_SINGLE_THREAD_WIDTH = 256


@dataclass(frozen=True)
class PerceptronSettings:
    """The arguments of :class:`NetworkRegressor` that shape the networks and train them."""

    hidden_layer_sizes: tuple[int, ...] = (64, 32)
    embedding_size: int = 8
    n_networks: int = 5
    learning_rate: float = 0.004
    weight_decay: float = 0.1
    max_iter: int = 200
    n_iter_no_change: int = 8
    device: Any = "cpu"
    verbose: int = 0


@dataclass(frozen=True, eq=False)
class Perceptrons:
    """Trained networks: their ``weights`` by name, each with the networks on its first axis."""

    weights: Mapping[str, Array]
    n_iter: int

    def predict(self, features: Array, place: Array) -> Array:
        """The outputs (n_networks, ..., n_outputs) for ``features`` (..., k) and stations (...)."""
        n, width, n_outputs = self.weights["output"].shape
        known = self.weights["embedding"].shape[1] - 1
        x = features.reshape(place.size, -1)
        at = np.where(place < known, place, -1).ravel()
        outputs = np.empty((n, place.size, n_outputs))
        for rows in blocks(place.size, n * width):
            outputs[:, rows] = _forward(self.weights, x[rows], at[rows], lambda z: z * expit(z))
        return outputs.reshape(n, *place.shape, n_outputs)


def _forward(weights: Mapping[str, Any], x: Any, place: Any, activation: Callable) -> Any:
    """The forward pass of all networks, on NumPy arrays or on PyTorch tensors.

    A linear function of the features is added to the output of the hidden layers.
    """
    embedded = weights["embedding"][np.arange(len(weights["embedding"]))[:, None], place]
    hidden = activation(x @ weights["input"] + embedded @ weights["station"] + weights["bias 0"])
    for layer in range(1, sum(name.startswith("bias ") for name in weights)):
        hidden = activation(hidden @ weights[f"hidden {layer}"] + weights[f"bias {layer}"])
    return hidden @ weights["output"] + x @ weights["linear"] + weights["intercept"]


def train(
    rows: Rows, head: Head, training: PerceptronSettings, rng: np.random.Generator
) -> Perceptrons:
    """Train on usable ``rows`` (r,). Each network keeps its weights of the best held-out score."""
    torch = require("torch", "neural")
    threads = torch.get_num_threads()
    torch.set_num_threads(
        1 if max(training.hidden_layer_sizes) <= _SINGLE_THREAD_WIDTH else threads
    )
    try:
        with torch.inference_mode(False), torch.enable_grad():  # The caller may have them off.
            return _train(torch, rows, head, training, rng)
    finally:
        torch.set_num_threads(threads)


def _train(
    torch: Any, rows: Rows, head: Head, training: PerceptronSettings, rng: np.random.Generator
) -> Perceptrons:
    n = training.n_networks
    device = _device(torch, training.device)
    shapes = rows.features.shape[1], int(rows.place.max()) + 1, head.n_outputs
    best = _initial(*shapes, training, rng)
    weights = {k: torch.tensor(v, device=device, requires_grad=True) for k, v in best.items()}
    averaged = {name: tensor.detach().clone() for name, tensor in weights.items()}
    optimizer = torch.optim.AdamW(
        weights.values(), training.learning_rate, weight_decay=training.weight_decay, fused=True
    )
    features = torch.tensor(rows.features, dtype=torch.float32, device=device)
    # The features now live on the device, so batches of rows need not copy them.
    rows = rows._replace(features=rows.y, weight=rows.weight * rows.error_scale)
    rows = rows._replace(weight=rows.weight / rows.weight.mean())

    def score(weights: Mapping[str, Any], index: Array, place: Array) -> tuple[Any, Array, Array]:
        """The outputs for the rows ``index`` (n, size), their losses, and the gradient.

        The head computes the gradient in the outputs with NumPy, and PyTorch propagates it back.
        """
        x = features[torch.from_numpy(index).to(device)]
        outputs = _forward(weights, x, place, torch.nn.functional.silu)
        batch = rows.take(index)
        loss, gradient = head.score(outputs.detach().cpu().numpy().astype(float), batch)
        return outputs, loss * batch.weight, gradient * batch.weight[..., None] / index.shape[1]

    train_rows, held_out = _split(rows.time, n, rng)
    size = int(np.clip(len(rows.y) // _BATCHES, *_BATCH_SIZES))
    n_steps = min(math.ceil(len(rows.y) / size), _MOST_STEPS)
    batches = _batches(train_rows, size, rng)
    best_loss = score(averaged, held_out, rows.place[held_out])[1].mean(1)
    history = []
    quiet = None if training.verbose else True  # None: only on a terminal
    with tqdm(range(training.max_iter), "networks", leave=False, delay=1, disable=quiet) as checks:
        for check in checks:
            share = 1 / (n_steps * min(_AVERAGED_CHECKS, 1 + check / 4))
            for _ in range(n_steps):
                index = next(batches)
                place = np.where(
                    rng.random(index.shape) < _HIDDEN_STATION_SHARE, -1, rows.place[index]
                )
                outputs, _, gradient = score(weights, index, place)
                optimizer.zero_grad()
                outputs.backward(torch.tensor(gradient, dtype=torch.float32, device=device))
                optimizer.step()
                for name, tensor in weights.items():
                    averaged[name].lerp_(tensor.detach(), share)
            loss = score(averaged, held_out, rows.place[held_out])[1].mean(1)
            better = loss < best_loss
            for name, tensor in averaged.items():
                best[name][better] = tensor.cpu().numpy()[better]
            best_loss = np.where(better, loss, best_loss)
            history.append(best_loss.mean())
            checks.set_postfix(score=f"{history[-1]:.4f}", refresh=False)
            earlier = history[-1 - training.n_iter_no_change :][0]
            if check >= training.n_iter_no_change and history[-1] > earlier * (1 - _PROGRESS):
                break
    return Perceptrons(best, len(history))


def _device(torch: Any, device: Any) -> Any:
    """The PyTorch device for the user's argument, after a test that it works."""
    try:
        return torch.zeros(1, device=device).device
    except (RuntimeError, AssertionError, TypeError) as error:
        raise ValueError(f"PyTorch cannot use device={device!r}: use 'cpu'. ({error})") from None


def _initial(
    n_features: int,
    n_places: int,
    n_outputs: int,
    training: PerceptronSettings,
    rng: np.random.Generator,
) -> dict[str, Array]:
    """The initial weights. The output layers are 0, so training begins at the first guess."""
    sizes, embedded = training.hidden_layer_sizes, training.embedding_size
    random = {"input": (n_features, sizes[0]), "station": (embedded, sizes[0])}
    random |= {f"hidden {at}": shape for at, shape in enumerate(pairwise(sizes), 1)}
    zeros = {f"bias {at}": (1, size) for at, size in enumerate(sizes)} | {
        "embedding": (n_places + 1, embedded),  # The last row serves unknown stations.
        "output": (sizes[-1], n_outputs),
        "linear": (n_features, n_outputs),
        "intercept": (1, n_outputs),
    }
    n = training.n_networks
    weights = {k: rng.normal(0, max(s[0], 1) ** -0.5, (n, *s)) for k, s in random.items()}
    weights |= {name: np.zeros((n, *shape)) for name, shape in zeros.items()}
    return {name: values.astype(np.float32) for name, values in weights.items()}


def _split(time: Array, n: int, rng: np.random.Generator) -> tuple[list[Array], Array]:
    """For each of n networks, the rows that it trains on, and those (n, h) that it holds out.

    The held-out rows are sampled or repeated so that every network has the same number h.
    """
    fold = folds(time, _FOLDS)
    out = [fold == network % (fold.max() + 1) for network in range(n)]
    size = min(max(map(np.count_nonzero, out)), _MOST_HELD_OUT)
    held_out = [np.resize(rng.permutation(np.flatnonzero(own)), size) for own in out]
    return [np.flatnonzero(~own | own.all()) for own in out], np.array(held_out)


def _batches(train_rows: list[Array], size: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield, without end, each network's rows (n, size) for the next step."""
    length = math.ceil(max(map(len, train_rows)) / size) * size
    while True:
        order = np.array([np.resize(rng.permutation(own), length) for own in train_rows])
        yield from (part.copy() for part in np.split(order, length // size, axis=1))
