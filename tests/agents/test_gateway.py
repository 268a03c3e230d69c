"""The gateway, against the bytes that it once exchanged with JADE 4.6, and against nonsense.

`fixtures/jade/genco.jsonl` is `examples/jade/GenCo.java` in `direct-procurement`. The other two are
of an agent on stock behaviours that searches, bids badly, refuses, subscribes and cancels.
"""

import asyncio
import contextlib
import json
import os
import re
import socket

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.agents.gateway.strings import (
    MalformedError,
    Quoted,
    Spoken,
    read_message,
    read_term,
    write_term,
)
from gridparley.agents.gateway.translation import Translator
from gridparley.agents.gateway.transport import MAX_POST, read_post, write_post
from gridparley.agents.outside.correspondence import Correspondence
from gridparley.base.errors import InputError
from gridparley.cli.gateway import command
from gridparley.traces.verify import verify
from support.offline import Offline
from support.processes import GRIDPARLEY, ROOT, Process, Run, local_digest, sets
from support.seats import SEAT, free_port

AGENT, JADE, GATEWAY = "genco@lab", "http://127.0.0.1:7778/acc", "http://127.0.0.1:7779/acc"
fuzzed = settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", "100")))


def recording(name, speaker=None):
    lines = (ROOT / f"tests/fixtures/jade/{name}.jsonl").read_text().splitlines()
    posts = [(entry["from"], entry["bytes"].encode("latin-1")) for entry in map(json.loads, lines)]
    return [post for who, post in posts if who == speaker] if speaker else posts


def split(post):
    headers, _, body = post.partition(b"\r\n\r\n")
    return re.search(r"Content-Type: (.*)", headers.decode())[1], body


def timeless(post):
    """Without what differs from run to run: times, ports, the lengths that follow, the boundary."""
    return re.sub(rb"\d{8}[TZ]\d{9}|(?<=0\.1:)\d+|(?<=ength[:>]) ?\d+|[0-9a-f]{32}", b"", post)


async def test_the_java_gencos_conversation_gives_the_local_digest(tmp_path):
    posts = asyncio.Queue()

    async def platform(reader, writer):
        headers = await reader.readuntil(b"\r\n\r\n")
        length = int(re.search(rb"Content-Length: (\d+)", headers)[1])
        posts.put_nowait(headers + await reader.readexactly(length))
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        writer.close()

    async def send(post):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(post)
        with contextlib.closing(writer):
            return (await reader.readline()).split()[1]

    port, outside = free_port(), sets("agents.gen5.external=true", "market.join_s=100")
    with Run(tmp_path / "run", "direct-procurement", "--containers", "1", *outside) as run:
        async with await asyncio.start_server(platform, "127.0.0.1", 0) as server:
            to = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/acc"
            options = "--agent", AGENT, "--to", to, "--listen", f"127.0.0.1:{port}"
            with Process(GRIDPARLEY, "gateway", run.seat("gen5"), *options) as gateway:
                gateway.says("has the seat of gen5")
                first = recording("genco", "jade")[0]
                # None of these may harm the conversation that follows.
                assert await send(first.replace(b"Host:", b"Origin: null\r\nHost:")) == b"403"
                assert await send(first.replace(b"(REQUEST", b")REQUEST")) == b"400"
                assert await send(b"nonsense\r\n\r\n") == b"400"
                assert await send(first.replace(b"genco@lab ", b"thief@lab ")) == b"200"
                large = b"POST /acc HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n"
                assert await send(large % (MAX_POST + 1) + bytes(MAX_POST + 1)) == b"413"

                # Two agents answer, so only what each of them says is in a fixed order.
                expected, came = recording("genco", "gateway"), []
                for who, post in recording("genco"):
                    if who == "jade":
                        assert await send(post) == b"200"
                    else:
                        while timeless(post) not in came:
                            came.append(timeless(await asyncio.wait_for(posts.get(), 100)))
                            assert came[-1] in map(timeless, expected)
                assert len(came) == len(expected)
                await asyncio.to_thread(gateway.wait)
                assert "'thief@lab' has no seat" in gateway.err
        assert run.result()["digest"] == local_digest("direct-procurement")
    assert verify(run.folder).difference is None


class Translated(Offline):
    def __init__(self, kind):
        self.forwarded = []
        super().__init__(kind, lambda message: self.translator.from_market(message))
        self.translator = Translator(self.post, AGENT, GATEWAY, self.forwarded.append)

    def hear(self, spoken):
        self.translator.from_platform(spoken)
        self.settle()

    def ask(self, to, performative, **parameters):
        known = len(self.forwarded)
        self.hear(Spoken(performative, AGENT, (f"{to}@gridparley",), parameters))
        return self.forwarded[known]


@pytest.mark.parametrize("kind", ["pool", "continuous"])
def test_stock_behaviours_are_told_what_they_were_seen_to_understand(kind):
    market = Translated(kind)
    for post in recording(kind, "jade"):
        market.hear(read_post(*split(post)))
    written = [write_post(spoken, GATEWAY, JADE) for spoken in market.forwarded]

    def of(sender, posts):
        return [timeless(post) for post in posts if read_post(*split(post)).sender == sender]

    # In the recording of the continuous market, some had yet to register when it searched.
    for sender in ["exchange@gridparley", "df@gridparley"][: 2 if kind == "pool" else 1]:
        assert of(sender, written) == of(sender, recording(kind, "gateway"))
    assert market.post.closed
    assert not market.ledger.absences
    assert [t.round for t in market.ledger.trades if t.seller == SEAT]
    acts = {spoken.performative for spoken in market.forwarded}
    assert not acts & {"not-understood", "confirm"}
    assert ("reject-proposal" in acts) == (kind == "pool")


@pytest.mark.parametrize(
    ("to", "performative", "content", "answer", "words"),
    [
        ("df", "request", "((action df (burn (df-agent-description))))", "not-understood", "knows"),
        ("df", "request", "((action df (search", "not-understood", "bracket"),
        ("df", "subscribe", "((iota ?x y))", "not-understood", "only requests"),
        ("df", "request", "((action d (deregister (df-agent-description))))", "failure", "not reg"),
        ("df", "request", '{"type": "search"}', "inform", '"present":["rival"]'),
        ("nobody", "request", "", "not-understood", "no such agent"),
    ],
)
def test_whatever_is_asked_is_answered(to, performative, content, answer, words):
    said = Translated("pool").ask(to, performative, content=content, **{"reply-with": "q"})
    assert (said.performative, said.parameters["in-reply-to"]) == (answer, "q")
    assert words in said.parameters["content"]


def test_a_counted_string_is_counted_as_java_does():
    assert read_term('(a #4"😀)" b)') == ["a", '😀)"', "b"]


@pytest.mark.parametrize(
    "text", ["(" * MAX_POST, '("' + '\\"' * MAX_POST, "(" + " " * MAX_POST, '(#999999999"x)']
)
def test_long_nonsense_is_refused(text):
    with pytest.raises(MalformedError):
        read_term(text)


def test_an_envelope_may_declare_no_entity():
    content_type, body = split(recording("genco", "jade")[0])
    bomb = body.replace(b"<envelope>", b'<!DOCTYPE e [<!ENTITY a "aa">]><envelope>')
    with pytest.raises(MalformedError, match="DOCTYPE"):
        read_post(content_type, bomb)


ASCII = st.text(st.sampled_from('ab1 \n\\"#():@-{}'), max_size=12)
TERMS = st.recursive(ASCII.map(Quoted) | st.just("word"), lambda terms: st.lists(terms, max_size=4))


@fuzzed
@given(st.lists(TERMS, max_size=4))
def test_a_term_is_read_as_it_was_written(term):
    assert read_term(write_term(term)) == term


@fuzzed
@given(st.text(min_size=1), ASCII.filter(bool))
def test_any_content_reaches_the_platform_with_its_meaning(reason, conversation):
    post, forwarded = Correspondence(SEAT, (), print, print), []
    body = json.dumps({"reason": reason}, ensure_ascii=False)
    message = post.opening(SEAT, "inform", "gridparley-notice", body)
    message.conversation_id = conversation
    Translator(post, AGENT, GATEWAY, forwarded.append).from_market(message)
    post = write_post(forwarded.pop(), GATEWAY, JADE)
    read = read_post(*split(post)).parameters
    assert post.isascii()
    assert (json.loads(read["content"])["reason"], read["conversation-id"]) == (
        reason,
        conversation,
    )


SEEDS = [post for name in ("pool", "continuous") for post in recording(name, "jade")]
PIECES = [
    *(character.encode() for character in '()"\\:<>&\0😀é'),
    *(b'#3"', b"\r\n", b"--", b"(set)", b"()"),
    *(b"", b" ", b"\xff", b":content ", b":name ", b"(df-agent-description :services (set x))"),
    b"<payload-encoding>UTF-16</payload-encoding>",
    b'<?xml version="1.0" encoding="hex"?>',
]
EDITS = st.tuples(st.integers(0, 999), st.integers(0, 30), st.sampled_from(PIECES) | st.binary())


@fuzzed
@given(st.sampled_from(SEEDS), st.booleans(), st.lists(EDITS, min_size=1, max_size=4))
def test_a_damaged_post_is_refused_or_translated(post, anywhere, edits):
    content_type, body = split(post)
    start = 0 if anywhere else body.index(b"application/text")
    for place, length, piece in edits:
        at = start + (len(body) - start) * place // 1000
        body = body[:at] + piece + body[at + length :]
    try:
        spoken = read_post(content_type, body)
    except MalformedError:
        return
    market = Translated("pool")
    market.hear(spoken)
    for answer in market.forwarded:
        assert read_post(*split(write_post(answer, GATEWAY, JADE))).receivers == (AGENT,)


@fuzzed
@given(st.text(), st.binary(), st.text(st.sampled_from('() "\\#2:aé😀'), max_size=30))
def test_noise_is_refused(content_type, body, text):
    for read, arguments in [(read_post, (content_type, body)), (read_message, (f"({text})",))]:
        with pytest.raises(MalformedError):
            read(*arguments)


def test_bad_options_are_named(tmp_path):
    seat = {"name": "g", "role": "genco", "jid": "g@localhost", "password": "p"}
    seat |= {"host": "127.0.0.1", "port": free_port(), "market": {"kind": "pool"}}
    seat["addresses"] = {"df": "df@localhost/r", "exchange": "exchange@localhost/r"}
    (tmp_path / "g.json").write_text(json.dumps(seat))

    def error(*options, seat="g.json"):
        usual = "--agent", AGENT, "--to", f"http://127.0.0.1:{free_port()}/acc"
        with pytest.raises(InputError) as caught:
            command.main([str(tmp_path / seat), *usual, *options])
        return str(caught.value)

    assert "--agent genco: write NAME@PLATFORM" in error("--agent", "genco")
    assert "--to localhost:7778: write http://" in error("--to", "localhost:7778")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        assert "h.json: no such file" in error("--listen", listen, seat="h.json")
        assert "address already in use; change --listen" in error("--listen", listen)
