import pytest

from aoi_gym import InputError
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


ARRIVED = [0, 1, 1, 0, 0, 1, 0]
UNIX_WORDS = {
    "french": (
        "64 octets de gw : icmp_seq={} ttl=64 temps=3.1 ms",
        "7 paquets transmis, 3 reçus, 57,1429 % paquets perdus, temps 6100 ms",
    ),
    "russian": (
        "64 байт от gw: icmp_seq={} ttl=64 время=3,1 мс",
        "7 пакетов передано, 3 получено, +1 ошибок, 57% потерь, время 6008 мс",
    ),
    "chinese": (
        "64 字节\uff0c来自 gw: icmp_seq={} ttl=64 时间=3.1 毫秒",
        "已发送 7 个包\uff0c 已接收 3 个包, 57.1429% 包丢失, 耗时 6005 毫秒",
    ),
}
WINDOWS_WORDS = {
    "gbk": (
        "正在 Ping 192.0.2.1 具有 32 字节的数据:",
        "来自 192.0.2.1 的回复: 字节=32 时间=3ms TTL=64",
        "请求超时。",
        "192.0.2.1 的 Ping 统计信息:\n    数据包: 已发送 = 7, 已接收 = 3, 丢失 = 4 (57% 丢失)",
    ),
    "shift_jis": (
        "2001:db8::1 に ping を送信しています 32 バイトのデータ:",
        "2001:db8::1 からの応答: 時間 =3ms",
        "要求がタイムアウトしました。",
        "2001:db8::1 の ping 統計:\n    パケット数: 送信 = 7、受信 = 3、損失 = 4 (57% の損失)、",
    ),
    "cp850": (
        "Haciendo ping a 2001:db8::1 con 32 bytes de datos:",
        "Respuesta desde 2001:db8::1: tiempo<1m",
        "Tiempo de espera agotado para esta solicitud.",
        "Estadísticas de ping para 2001:db8::1:\n    enviados = 7, recibidos = 3, perdidos = 4\n"
        "    (57% perdidos),\nTiempos aproximados:\n    Mínimo = 0ms, Máximo = 1ms, Media = 0ms",
    ),
}


@pytest.mark.parametrize("language", UNIX_WORDS)
def test_unix_in_any_language(read, language):
    reply, summary = UNIX_WORDS[language]
    lines = [reply.format(number) for number, came in enumerate(ARRIVED, 1) if came]
    for header in ([], ["PING gw (192.0.2.1) 56(84) octets."]):
        assert read("\n".join([*header, *lines, "", summary])).delivered.tolist() == ARRIVED


@pytest.mark.parametrize("codec", WINDOWS_WORDS)
def test_windows_in_any_language(read, codec):
    header, reply, loss, summary = WINDOWS_WORDS[codec]
    lines = [header, *(reply if came else loss for came in ARRIVED), "", *summary.split("\n")]
    text = "A note above the output.\n" + "\n".join(lines) + "\n"
    stamped = "".join(f"05/01/2024 10:00:07 - {line}\n" for line in lines)
    for data in (text.encode(), text.encode(codec), stamped.encode()):
        assert read(data * 2).delivered.tolist() == ARRIVED * 2


@pytest.mark.parametrize("header", ["", "PING gw (192.0.2.1) 56(84) bytes of data.\n"])
@pytest.mark.parametrize("reply", ["", "16 bytes from gw: icmp_seq={} hlim=64 time=9ms\n"])
@pytest.mark.parametrize("counts_on", [0, 1])
def test_many_runs_of_one_request(read, header, reply, counts_on):
    runs = (
        header
        + reply.format(1 + counts_on * run) * came
        + f"1 packets transmitted, {came} packets received.\nDone\n"
        for run, came in enumerate(ARRIVED)
    )
    assert read("".join(runs)).delivered.tolist() == ARRIVED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINUX.replace("3 received", "5 received"), "line 10 counts 6 requests and 5 .* 3 replies"),
        (WINDOWS.replace("General failure.\n", ""), "counts 6 requests .* but 5 requests"),
        ("64 bytes from gw: icmp_seq=1 ttl=64 time=1 ms\n" * 3, "2 runs have no summary"),
        (LINUX + "ping: connect: Network is unreachable\n", "1 calls of ping failed"),
    ],
    ids=range(4),
)
def test_counts_that_may_be_wrong_are_warned_of(read, text, message):
    with pytest.warns(LogWarning, match=message):
        read(text)


def test_a_summary_alone_does_not_say_which_were_lost(read):
    with pytest.raises(InputError, match="without -q"):
        read("PING gw (192.0.2.1): 56 data bytes\n9 packets transmitted, 5 packets received\n")


@pytest.mark.parametrize(
    "text", ["PING node: 5 seq=1\nPING node: 5 seq=3\n", "Ping 192.0.2.1 with 32 bytes:\nn\n1\n3\n"]
)
def test_a_log_that_only_mentions_ping_is_not_its_output(read, text):
    with pytest.raises(InputError, match="give exactly one of"):
        read(text)
