"""A simulated rig with a flow meter, a volume catheter and other sensors."""

METERS_RIG = """species = "mouse"

[devices.daq]
driver = "nidaq"
simulated = true
rate_hz = 2000

[pressure.abp]
device = "daq"
input = "ai0"
mmhg_per_v = 100

[flow.aorta]
device = "daq"
input = "ai1"
site = "aortic"
ml_min_per_v = 20
twin = { offset_v = 0.02, gain_error_percent = 5 }

[volume.lvv]
device = "daq"
input = "ai2"
ml_per_v = 0.02
offset_v = -2
parallel_ml = 0.03
twin.gain_error_percent = -8

[channels.belt]
device = "daq"
input = "ai3"
role = "breathing"

[channels.temperature]
device = "daq"
input = "ai4"
unit = "°C"
scale = 10
twin = { follows = "temperature", noise = 0.02 }
"""
