"""One step of a batch of environments: reset, act or resume, and then observe."""

from typing import NamedTuple

from d2d_gym.compute.jit import Array, inline, inner, kernel
from d2d_gym.compute.streams import network_key
from d2d_gym.compute.vector_math import ZERO
from d2d_gym.envs.admission.observation import observe, write_matrix
from d2d_gym.envs.admission.rules import admit, cellular_rate, is_legal, objective
from d2d_gym.envs.admission.state import SHORTLIST_LENGTH, Links, Record, Rules, links_at
from d2d_gym.radio.channel import Cell, Channel, cell_at, draw_cell, fade_pairs
from d2d_gym.radio.power import (
    PowerControl,
    Schedule,
    pair_power_mw,
    schedule_at,
    schedule_cellular,
)

# Commands that take the place of an action.
RESET = -1  # begin the next episode
RESUME = -2  # Python has supplied what the slot was waiting for
LOOK = -3  # only observe


class Batch(NamedTuple):
    """All that outlives a step. Every array has one entry per environment."""

    rules: Rules
    channel: Channel
    control: PowerControl
    slots: Array
    cells: Cell
    schedules: Schedule
    links: Links
    allocation: Array
    actions: Array
    events: Array
    masks: Array
    work: Array
    # The observation at the end of an episode, where the same step begins the next.
    final_tables: Array
    final_matrices: Array
    final_masks: Array


@kernel
def step(batch: Batch, tables: Array, matrices: Array, start: int, stop: int) -> int:
    """Apply `batch.actions` in slots `start` to `stop`, and return how many wait for Python."""
    waiting = 0
    work = batch.work[start]  # one area per thread stays in the cache
    for i in range(start, stop):
        slot, action = batch.slots[i], batch.actions[i]
        rules, event, links = batch.rules, batch.events[i], links_at(batch.links, i)
        if action == RESET or (action >= 0 and slot.closed):
            _reset(rules, slot, event, action == RESET)
        elif action >= 0:
            _act(batch, i, links, action, work)
        elif action == RESUME:
            slot.opening = True
        if slot.waiting:
            waiting += 1
            continue
        if slot.opening:
            _open_subchannel(batch, i, action != RESUME, work)
        event.subchannel = slot.subchannel
        observe(rules, slot, links, work, tables[i], batch.masks[i])
        if matrices.shape[1]:
            write_matrix(links, matrices[i])
    return waiting


@inline
def _reset(rules: Rules, slot: Record, event: Record, asked: bool) -> None:
    """Begin the next episode, because that was `asked` or because the last one has ended."""
    _clear_event(event, False)
    _move_on(rules, slot, asked and not rules.subchannel_episodes)


@inline
def _act(batch: Batch, i: int, links: Links, action: int, work: Array) -> None:
    rules, slot, event = batch.rules, batch.slots[i], batch.events[i]
    _clear_event(event, True)
    if _try_to_admit(rules, slot, links, batch.allocation[i], action, event):
        return
    _close(rules, slot, event)
    if event.terminated:
        if not rules.same_step_reset:
            return
        observe(rules, slot, links, work, batch.final_tables[i], batch.final_masks[i])
        write_matrix(links, batch.final_matrices[i])
    _move_on(rules, slot, False)


@inline
def _clear_event(event: Record, acted: bool) -> None:
    event.reward = event.cost = 0.0
    event.terminated = event.illegal_action = event.finished = False
    event.acted, event.admitted = acted, -1


@inline
def _try_to_admit(
    rules: Rules, slot: Record, links: Links, allocation: Array, action: int, event: Record
) -> bool:
    close = SHORTLIST_LENGTH if rules.shortlist else len(links.received)
    if action != close:
        k = links.shortlist[action] if rules.shortlist else action
        if k >= 0 and is_legal(rules, slot, links, k):
            before, was_within = objective(slot), slot.bs_interference_mw <= slot.cap_mw
            admit(rules, slot, links, k)
            allocation[slot.subchannel, k] = True
            event.admitted, event.reward = k, objective(slot) - before
            event.cost = was_within and slot.bs_interference_mw > slot.cap_mw
            return True
        event.illegal_action = True
    return False


@inline
def _close(rules: Rules, slot: Record, event: Record) -> None:
    _add_to_totals(slot)
    event.closed_subchannel = slot.subchannel
    event.finished = slot.subchannel == slot.num_subchannels - 1
    event.terminated = event.finished or rules.subchannel_episodes
    if event.finished:
        event.d2d_rate, event.cellular_rate = slot.total_d2d_rate, slot.total_cellular_rate
        event.sum_rate, event.penalty = event.d2d_rate + event.cellular_rate, slot.total_penalty
        event.objective = event.sum_rate - event.penalty
        event.violations, event.feasible = slot.total_violations, slot.total_violations == 0


@inner
def _add_to_totals(slot: Record) -> None:
    slot.total_d2d_rate += slot.d2d_rate
    slot.total_cellular_rate += slot.cellular_rate
    slot.total_penalty += slot.penalty
    slot.total_violations += slot.bs_interference_mw > slot.cap_mw
    slot.closed = True


@inner
def _move_on(rules: Rules, slot: Record, leave_network: bool) -> None:
    """To the next subchannel, or to the first of the next network."""
    if not slot.closed:
        _add_to_totals(slot)
    slot.subchannel += 1
    slot.opening = True
    if slot.subchannel >= slot.num_subchannels or leave_network:
        slot.subchannel, slot.given = 0, False
        slot.index += 1
        slot.key = network_key(slot.seed_key, rules.split, slot.index)
        slot.waiting = not rules.draws_networks
    else:
        slot.waiting = slot.given


@inner
def _open_subchannel(batch: Batch, i: int, may_draw_cell: bool, work: Array) -> None:
    slot, links = batch.slots[i], links_at(batch.links, i)
    if slot.subchannel == 0:
        _clear_network(slot, links, batch.allocation[i])
    if not slot.given:
        cell, schedule = cell_at(batch.cells, i), schedule_at(batch.schedules, i)
        if slot.subchannel == 0 and may_draw_cell:
            draw_cell(batch.channel, slot.key, cell)
            schedule_cellular(batch.channel, batch.control, slot.key, cell, schedule)
        _draw_links(batch.channel, batch.control, cell, schedule, slot, links, work)
    for k in range(len(links.received)):
        links.signal[k], links.received[k, k] = links.received[k, k], ZERO
        links.admitted[k] = 0
    _transpose(links.received, links.sent)
    slot.bs_interference_mw = slot.d2d_rate = slot.penalty = 0.0
    slot.cellular_rate = cellular_rate(slot)
    slot.closed = slot.opening = False


@inner
def _transpose(matrix: Array, out: Array) -> None:
    for k in range(len(out)):
        for j in range(len(out)):
            out[k, j] = matrix[j, k]


@inner
def _clear_network(slot: Record, links: Links, allocation: Array) -> None:
    slot.total_d2d_rate = slot.total_cellular_rate = slot.total_penalty = 0.0
    slot.total_violations = 0
    for n in range(allocation.shape[0]):
        for k in range(allocation.shape[1]):
            allocation[n, k] = False
    for k in range(len(links.spent_mw)):
        links.spent_mw[k] = 0.0


@inline
def _draw_links(
    channel: Channel,
    control: PowerControl,
    cell: Cell,
    schedule: Schedule,
    slot: Record,
    links: Links,
    work: Array,
) -> None:
    """Draw the subchannel's fading, choose the powers, and keep what is received."""
    n, gain = slot.subchannel, links.received
    bs_gain, cellular_gain, power = work[0], work[1], work[2]
    fade_pairs(channel.rician_k, slot.key, n, schedule.user[n], cell, gain, bs_gain, cellular_gain)
    slot.num_subchannels = len(schedule.user)
    slot.noise_mw, slot.max_power_mw = control.noise_mw, control.max_power_mw
    slot.cap_mw = control.interference_cap_mw
    slot.cellular_signal_mw = schedule.power_mw[n] * schedule.gain[n]
    per_noise = 1 / control.noise_mw
    for k in range(len(gain)):
        links.power_mw[k] = pair_power_mw(control, gain[k, k], cell.pair_gain[k, k])
        links.loudness_mw[k] = links.power_mw[k] * bs_gain[k]
        links.interference[k] = 1 + schedule.power_mw[n] * per_noise * cellular_gain[k]
    for k in range(len(power)):
        power[k] = links.power_mw[k] * per_noise
    for j in range(len(gain)):
        for k in range(len(power)):
            gain[j, k] *= power[k]
