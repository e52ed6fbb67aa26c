"""The engine of `D2DTraffic-v0`: in each slot, every pair picks a subchannel and a power."""
