import pytest

from aoi_gym.traces import LogWarning

LINUX = """PING gw (192.0.2.1) 56(84) bytes of data.
[1700000000.1] 64 bytes from gw (192.0.2.1): icmp_seq=2 ttl=64 time=1.20 ms
64 bytes from gw (192.0.2.1): icmp_seq=2 ttl=64 time=1.90 ms (DUP!)
From 192.0.2.7 icmp_seq=3 Destination Host Unreachable
no answer yet for icmp_seq=4
64 bytes from gw (192.0.2.1): icmp_seq=5 ttl=64 time=1.10 ms
64 bytes from gw (192.0.2.1): icmp_seq=4 ttl=64 time=1500 ms
^C
--- gw ping statistics ---
6 packets transmitted, 3 received, +1 duplicates, +1 errors, 50% packet loss, time 5007ms
"""
MACOS = """PING gw (192.0.2.1): 56 data bytes
Request timeout for icmp_seq 0
64 bytes from 192.0.2.1: icmp_seq=1 ttl=64 time=1.2 ms
92 bytes from 192.0.2.7: Destination Host Unreachable
Vr HL TOS  Len   ID Flg  off TTL Pro  cks      Src      Dst
 4  5  00 5400 1a2b   0 0000  3f  01 aa11 192.0.2.5  192.0.2.1

Request timeout for icmp_seq 2
64 bytes from 192.0.2.1: icmp_seq=3 ttl=64 time=1.2 ms
64 bytes from 192.0.2.1: icmp_seq=4 ttl=64 time=1.2 ms
ping: sendto: No route to host
Request timeout for icmp_seq 5
"""
BUSYBOX = """PING 192.0.2.1 (192.0.2.1): 56 data bytes
64 bytes from 192.0.2.1: seq=1 ttl=64 time=0.5 ms
64 bytes from 192.0.2.1: seq=3 ttl=64 time=0.5 ms
64 bytes from 192.0.2.1: seq=3 ttl=64 time=0.7 ms (DUP!)
64 bytes from 192.0.2.1: seq=4 ttl=64 time=0.5 ms

--- 192.0.2.1 ping statistics ---
6 packets transmitted, 3 packets received, 1 duplicates, 50% packet loss
"""
WINDOWS = """C:\\>ping -n 6 2001:db8::1

Pinging 2001:db8::1 with 32 bytes of data:
Request timed out.
Reply from 2001:db8::1: time<1ms
Reply from 2001:db8::7: Destination host unreachable.
Reply from 2001:db8::1: time=12ms
Reply from 2001:db8::1: time=12ms
General failure.

Ping statistics for 2001:db8::1:
    Packets: Sent = 6, Received = 4, Lost = 2 (33% loss),
Approximate round trip times in milli-seconds:
    Minimum = 0ms, Maximum = 12ms, Average = 8ms
"""
GERMAN = """Ping wird ausgeführt für 192.0.2.1 mit 32 Bytes Daten:
Zeitüberschreitung der Anforderung.
Antwort von 192.0.2.1: Bytes=32 Zeit=14ms TTL=57
Antwort von 192.0.2.7: Zielhost nicht erreichbar.
Antwort von 192.0.2.1: Bytes=32 Zeit<1ms TTL=57
Antwort von 192.0.2.1: Bytes=32 Zeit=14ms TTL=57
Zeitüberschreitung der Anforderung.

Ping-Statistik für 192.0.2.1:
    Minimum = 0ms, Maximum = 14ms, Mittelwert = 9ms
"""


@pytest.mark.parametrize("codec", ["utf-8", "utf-16"])
@pytest.mark.parametrize("text", [LINUX, MACOS, BUSYBOX, WINDOWS, GERMAN], ids=range(5))
def test_each_form_needs_no_flag(read, text, codec):
    assert read(text.replace("\n", "\r\n"), codec).delivered.tolist() == [0, 1, 0, 1, 1, 0]


def test_the_counter_wraps_and_runs_are_joined(read):
    replies = (
        f"64 bytes from gw: icmp_seq={n % 65536} ttl=9 time=1 ms\n" for n in range(1, 70_000, 7)
    )
    trace = read(LINUX.partition("\n")[0] + "\n" + "".join(replies) + "70000 packets transmitted")
    assert (len(trace.delivered), trace.delivered.sum()) == (70_000, 10_000)
    assert len(read(LINUX + MACOS).delivered) == 12
    with pytest.warns(LogWarning, match="2 hosts"):
        read(LINUX + LINUX.replace("gw", "other"))
