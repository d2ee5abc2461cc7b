"""Small tables of the project's own, which the readers' tests vary."""

from pathlib import Path

FILES = Path(__file__).parents[1] / "data" / "files"

OBSERVATIONS = """\
time,station,satellite,ra,dec,sigma
2024-03-09T21:30:05.25,Poznań,Echo 1,187.5,-0.5,1.5
2024-03-09T21:30:05.25,Riga,Echo 1,15.125,45.25,2.0
2024-03-09T21:32:05.00,Riga,Echo 1,30.75,50.5,
"""
STATIONS = """\
name,lon,lat,height
Poznań,16.875,52.5,90.5
Cerro Alto,-70.75,-29.25,2400.25
"""
CHORDS = """\
start,end,length,sigma
2024-03-09T21:30:05,2024-03-09T21:32:05,777.1795,80.5
2024-03-09T21:32:05,2024-03-09T21:34:05,780.25,
"""
ELEMENTS = """\
satellite,epoch,argp,argp_rate,raan,raan_rate,inc,ecc,mean_anomaly,mean_motion
Balloon,2024-03-09T00:00:00,63.25,3.17,229.5,-3.3,47.25,0.048,22.5,12.5
"""
IOD = "90005 24 001A   4321 G 20240309213005250 17 15 1230300-003036 29 S\n"
MPC = "     90005    C2024 03 09.75000 12 30 30.00 -00 30 36.0".ljust(77) + "047\n"
ADES = """\
# version=2022
# observatory
! mpcCode 047
artSat   |mode|stn|obsTime                |ra     |dec  |rmsRA|rmsDec|rmsTime
2024-001A| CCD|047|2024-03-09T21:30:05.25Z|187.625|-0.51|1    |7     |0.01
"""
GFE = """\
# %ECSV 0.9
# ---
# datatype:
# - {name: datetime, datatype: string}
# - {name: ra, unit: deg2, datatype: float64}
# - {name: dec, unit: deg2, datatype: float64}
# - {name: azimuth, datatype: float64}
# - {name: altitude, datatype: float64}
# delimiter: ','
# meta: !!omap
# - {obs_latitude: 52.5}
# - {obs_longitude: -1.25}
# - {obs_elevation: 63.0}
# - {camera_id: XX0001}
datetime,ra,dec,azimuth,altitude
2024-03-09T21:30:05.250,187.5,-0.5,120.0,20.0
"""
SITES = """\
# No ID   Latitude Longitude   Elev   Observer
4321 AL   52.5000   16.8750     90.   Alder observatory
0007 CA  -29.2500  -70.7500   2400    Cerro Alto, upper dome
#0000 XX  10.0000   10.0000      0    Closed
"""


def saved(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
