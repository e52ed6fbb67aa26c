"""The pair scorer as a MaskablePPO policy."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.distributions import MaskableDistribution
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule

from d2d_agents.networks import contenders
from d2d_agents.networks.contenders import Edges
from d2d_agents.networks.scorer import BestAction, Design, NumpyOps, layer_sizes, logits_and_value
from d2d_gym import checks
from d2d_gym.checks import InputError
from d2d_gym.compute.jit import Array
from d2d_gym.envs.admission.observation import NUM_COLUMNS

_UNUSED = (
    "net_arch",
    "activation_fn",
    "ortho_init",
    "features_extractor_class",
    "features_extractor_kwargs",
    "share_features_extractor",
)


class PairPolicy(MaskableActorCriticPolicy):
    """One small network scores every pair's row, so its weights fit any number of pairs.

    Use it as `MaskablePPO(PairPolicy, env)` on `D2DSubchannel-v0`. It runs on the CPU or, with
    the default design, on a GPU.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        design: Design | None = None,
        width: int = Design.width,
        **keywords: Any,
    ) -> None:
        # Stored models hold these keywords, so they cannot be refused.
        if design is None and (unused := [name for name in _UNUSED if name in keywords]):
            checks.warn(
                f"PairPolicy has its own layers, so {', '.join(unused)} has no effect. For their "
                "size, give policy_kwargs={'width': 64}."
            )
        self.design = design or Design(width=checks.integer("width", width, 1, 1024))
        if self.design.network == "rows" and (observation_space.shape or ())[1:] != (NUM_COLUMNS,):
            raise InputError(
                f"PairPolicy got observations of shape {observation_space.shape}; use it on "
                "D2DSubchannel-v0 with observation='table'."
            )
        keywords |= {"features_extractor_class": _NoExtractor, "features_extractor_kwargs": None}
        super().__init__(observation_space, action_space, lr_schedule, **keywords)

    def _build(self, lr_schedule: Schedule) -> None:
        self.layers = torch.nn.ModuleDict(
            {name: torch.nn.Linear(*size) for name, size in layer_sizes(self.design).items()}
        )
        for name, parameter in self.layers.named_parameters():
            if name.split(".")[0] in ("score", "others", "close", "value"):
                parameter.data *= 0.01  # start from a uniform policy
        rate: dict[str, Any] = {"lr": lr_schedule(1)}
        self.optimizer = self.optimizer_class(self.parameters(), **rate, **self.optimizer_kwargs)

    def forward(
        self, obs: PyTorchObs, deterministic: bool = False, action_masks: Array | None = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        distribution, value = self._assess(obs, action_masks)
        actions = distribution.get_actions(deterministic=deterministic)
        return actions, value, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: PyTorchObs, actions: torch.Tensor, action_masks: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]:
        distribution, value = self._assess(obs, action_masks)
        return value, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(
        self, obs: PyTorchObs, action_masks: Array | None = None
    ) -> MaskableDistribution:
        return self._assess(obs, action_masks)[0]

    def predict_values(self, obs: PyTorchObs) -> torch.Tensor:
        return self._assess(obs, None)[1]

    def d2d_actor(self) -> BestAction:
        """A snapshot that `d2d_gym.evaluate` can play at any size."""
        weights = {name: tensor.cpu().numpy().copy() for name, tensor in self.state_dict().items()}
        return BestAction(self.design, NumpyOps(weights))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"design": self.design}

    def _assess(self, obs: PyTorchObs, masks: Any) -> tuple[MaskableDistribution, torch.Tensor]:
        arrays = (
            {name: tensor.cpu().numpy() for name, tensor in obs.items()}
            if isinstance(obs, dict)
            else obs.cpu().numpy().astype(np.float32, copy=False)
        )
        logits, value = logits_and_value(self.design, _TorchOps(self.layers, self.device), arrays)
        if masks is not None:  # here, since `apply_masking` would build the distribution twice
            legal = torch.as_tensor(masks, dtype=torch.bool, device=self.device)
            logits = logits.masked_fill(~legal.reshape(logits.shape), -1e8)
        return self.action_dist.proba_distribution(logits), value


class _NoExtractor(BaseFeaturesExtractor):
    def __init__(self, observation_space: spaces.Space[Any]) -> None:
        super().__init__(observation_space, features_dim=1)


class _Spread(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, edges: Edges, messages: torch.Tensor) -> torch.Tensor:
        context.edges, context.num_sources = edges, len(messages)
        return torch.from_numpy(contenders.spread(edges, messages.detach().numpy()))

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[None, torch.Tensor]:
        gradient = gradients[0].contiguous().numpy()
        back = contenders.spread_gradient(context.edges, gradient, context.num_sources)
        return None, torch.from_numpy(back)


class _TorchOps:
    def __init__(self, layers: torch.nn.ModuleDict, device: torch.device) -> None:
        self._layers, self._device = layers, device

    def tensor(self, array: Array) -> torch.Tensor:
        return torch.as_tensor(array, device=self._device)

    def linear(self, layer: str, x: torch.Tensor) -> Any:
        return self._layers[layer](x)

    def relu(self, x: torch.Tensor) -> torch.Tensor:
        return torch.relu(x)

    def sigmoid(self, x: torch.Tensor) -> torch.Tensor:
        return torch.sigmoid(x)

    def log1p(self, x: torch.Tensor) -> torch.Tensor:
        return torch.log(1 + x)  # several times faster than log1p, and precise enough

    def concat(self, parts: list[torch.Tensor]) -> torch.Tensor:
        return torch.cat(parts, dim=-1)

    def take(self, x: torch.Tensor, rows: Array) -> torch.Tensor:
        return x.index_select(0, self.tensor(rows))

    def spread(self, edges: Edges, messages: torch.Tensor) -> Any:
        return _Spread.apply(edges, messages)  # type: ignore[no-untyped-call]
