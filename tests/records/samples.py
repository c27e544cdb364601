"""Small invented files in each agency's format."""

USGS_PEAKS = """\
# Sites in this file include:
#  USGS 01234567 EXAMPLE RIVER AT NOWHERE
agency_cd\tsite_no\tpeak_dt\tpeak_tm\tpeak_va\tpeak_cd\tgage_ht\tgage_ht_cd\tyear_last_pk
5s\t15s\t10d\t6s\t8s\t33s\t8s\t27s\t4s
USGS\t01234567\t1870-00-00\t\t7000\t7,Bm\t\t\t
USGS\t01234567\t1905-06\t\t\t7\t21.0\t\t
USGS\t01234567\t1910-05-02\t\t9000\t2,7\t25.0\t\t1900
USGS\t01234567\t1920\t\t50\t4\t\t\t
USGS\t01234567\t1920-11-03\t\t800\t6\t8.5\t\t
USGS\t01234567\t1922-04-01\t\t3000\t6,8\t14.0\t\t
"""

WATSTORE = """\
Z01234567                       USGS
N01234567       EXAMPLE RIVER AT NOWHERE
301234567       1870       70007Bm
301234567       190506         7               21.0
301234567       19100502   900027              25.0    1900
301234567       1920       50.04
301234567       19201103    8006                8.5
301234567       19220401   300068              14.0
"""

USGS_DAILY = """\
# Data provided for site 01234567
agency_cd\tsite_no\tdatetime\t11_00065_00003\t11_00065_00003_cd\t12_00060_00003\t12_00060_00003_cd
5s\t15s\t20d\t14n\t10s\t14n\t10s
USGS\t01234567\t2001-01-01\t1.5\tA\t10\tA
USGS\t01234567\t2001-01-02\t1.6\tA\tIce\tP
USGS\t01234567\t2001-01-03\t1.7\tA\t30\tP:e
USGS\t01234567\t2001-01-04\t1.8\tA\t40\tA:>
"""

NRFA_MAXIMA = """\
[STATION NUMBER]
99001
[END]
[AM Details]
Year Type,Water Year,Oct
[End]
[AM Rejected]
1971,1972
[END]
[AM Values]
20 Nov 1970,   10.500,    1.100
11 Dec 1971,   20.000,    1.200
20 Mar 1973,   30.000,    1.300
01 Oct 1974,   40.000,    1.400
02 Jan 1975,   50.000
[END]
"""

NRFA_PEAKS = """\
[STATION NUMBER]
99001
[END]
[POT Details]
Record Period,01 Jan 1980,31 Dec 1983
Threshold,   40.000
[End]
[POT Gaps]
01 Jan 1981,31 Jan 1981
[END]
[POT Rejected]
22 Jan 1981,10 Feb 1981
[END]
[POT Values]
20 Nov 1980,   71.000,    2.460
05 Feb 1981,   99.000,    2.900
08 Aug 1982,   47.000,    1.910
[END]
"""

GRDC = """\
# Title:                 GRDC STATION DATA FILE
# GRDC-No.:              1234567
# River:                 EXAMPLE
# DATA
YYYY-MM-DD;hh:mm; Value
1887-11-01;--:--;     78.125
1887-11-02;--:--;   -999.000
1887-11-03;--:--;    174.000
1887-11-04;--:--;     80.000
"""

GRDC_OLD = """\
# Title:                 GRDC STATION DATA FILE
YYYY-MM-DD;hh:mm; Original; Calculated; Flag
1887-11-01;--:--;     78.125;   -999.000; -999
1887-11-02;--:--;    500.000;   -999.000;   99
1887-11-03;--:--;     17.400;    174.000;    1
1887-11-04;--:--;   -999.000;     80.000;  900
"""

GHCN = "".join(
    f"USC00099001{month}{element}" + "".join(days).ljust(8 * 31, "#").replace("#" * 8, "-9999   ") + "\n"
    for month, element, days in [
        ("200102", "PRCP", ["   25  7", "    0T 7", " 9000 X7", "    0P 7", "-9999   ", "  999  7"]),
        ("200102", "TMIN", ["  -99  7", "  -12  7"]),
        ("200103", "PRCP", ["   40  7"]),
    ]
)

GHCN_CSV = """\
USC00099001,20010201,PRCP,25,,,7,0700
USC00099001,20010201,TMIN,-99,,,7,
USC00099001,20010202,PRCP,0,T,,7,0700
USC00099001,20010202,TMIN,-12,,,7,
USC00099001,20010203,PRCP,9000,,X,7,0700
USC00099001,20010204,PRCP,0,P,,7,0700
USC00099001,20010206,PRCP,999,,,7,0700
USC00099001,20010301,PRCP,40,,,7,0700
"""

BODC = """\
Port:              P999
Site:              Nowhere
Parameter code:    ASLVZZ01 = Surface elevation
  Cycle    Date      Time      ASLVZZ01     Residual
 Number yyyy mm dd hh mi ssf           f            f
     1) 1950/01/01 00:00:00      9.1000M      6.6000M
     2) 1950/01/01 01:00:00      2.5000       0.2000
     3) 1950/01/01 02:00:00      2.7500T      0.1000T
     4) 1950/01/01 03:00:00    -99.0000N    -99.0000N
"""
