"""The embedded server routes presence, iq and errors as RFC 6120 and 6121 say."""

import asyncio
import contextlib

import pytest
import spade
from slixmpp.exceptions import IqError
from spade.presence import PresenceShow

from gridparley.agents.connection import Connection, tls_context
from gridparley.deploy.deployment import plan_deployment
from gridparley.deploy.embedded import listening
from gridparley.deploy.limits import reserve_port
from gridparley.deploy.placement import place
from gridparley.scenarios.loading import load_scenario
from support.client import Client

# SPADE and pyjabber meet other packages' deprecations, which are not ours to mend.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

A, B, C = "con1@localhost", "con2@localhost", "con3@localhost"
PING = "<ping xmlns='urn:xmpp:ping'/>"


@pytest.fixture
async def lab(tmp_path):
    scenario = load_scenario("direct-procurement")
    with reserve_port() as port:
        lab = plan_deployment(
            scenario, place(scenario, None), ("127.0.0.1", port),
            link="own", durable=False, our_server=True,
        )  # fmt: skip
        lab.write(tmp_path, tmp_path / "seats")
        async with listening(tmp_path / "server"):
            yield lab


def login(lab, jid):
    return jid, lab.passwords[jid.partition("@")[0]], lab.plan.server.port


@contextlib.asynccontextmanager
async def stock(lab, jid):
    agent = spade.agent.Agent(*login(lab, jid))
    await agent.start(auto_register=False)
    try:
        await agent.client.get_roster()
        yield agent
    finally:
        await agent.stop()
        agent.container.unregister(agent.jid)


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.01)


@pytest.mark.parametrize(
    ("user", "password"),
    [("con1", "wrong"), ("con1", ""), ("con1", "é"), ("con1", "a\0b"), ("nobody", ""), ("", "")],
)
async def test_a_wrong_login_is_refused(lab, user, password):
    port = lab.plan.server.port
    with pytest.raises(PermissionError):
        await asyncio.to_thread(Client, f"{user}@localhost", password, port, lab.ca)


async def test_a_password_opens_only_its_own_account(lab):
    _, password, port = login(lab, B)
    with pytest.raises(PermissionError):
        await asyncio.to_thread(Client, A, password, port, lab.ca)


async def test_stock_spade_subscribes_and_sees_a_contact_come_and_go(lab):
    async with stock(lab, A) as a:
        async with stock(lab, B) as b:
            b.presence.approve_all = True
            a.presence.subscribe(B)
            await until(a.presence.get_contact(B).is_available)
            b.presence.set_presence(show=PresenceShow.DND, status="bidding")
            await until(lambda: a.presence.get_contact_presence(B).status == "bidding")
            await until(b.presence.get_contact(A).is_available)  # slixmpp subscribes in return
            assert list(a.presence.get_contacts()) == [B]
            b.client.abort()  # with no farewell
            await until(lambda: not a.presence.get_contact(B).is_available())
        async with stock(lab, B):
            await until(
                lambda: any(p.is_available() for p in a.presence.contacts[B].resources.values())
            )


async def test_a_ping_is_answered_by_the_one_it_is_for(lab):
    ours = Connection(
        lab.plan.jid("df"), lab.passwords["df"], lab.plan.server,
        tls_context(lab.plan.server, lab.ca), print,
    )  # fmt: skip
    await ours.open()
    async with stock(lab, A) as a, stock(lab, B) as b:
        ping = a.client["xep_0199"].send_ping
        for there in ("localhost", str(b.client.boundjid), lab.plan.jid("df")):
            assert (await ping(there, timeout=30))["from"] == there
        for nobody, condition in {
            f"{B}/gone": "service-unavailable",
            C: "service-unavailable",
            "nobody@localhost/x": "service-unavailable",
            "someone@elsewhere.invalid": "remote-server-not-found",
        }.items():
            with pytest.raises(IqError, match=condition):
                await ping(nobody, timeout=30)
    ours.drop()


class Raw(Client):
    def after(self, text=""):
        """Send this, and list all that has come by the time the server has dealt with it."""
        self.write(f"{text}<iq type='get' id='end'>{PING}</iq>")
        got = []
        while (stanza := self.stanza()).get("id") != "end":
            inner = [part.tag.rpartition("}")[2] for part in stanza.iterfind("{*}error/*")]
            inner += [" ".join(item.attrib.values()) for item in stanza.iterfind("*/{*}item")]
            words = stanza.tag.rpartition("}")[2], stanza.get("type"), stanza.get("from"), *inner
            got.append(" ".join(filter(None, words)))
        return got


@contextlib.contextmanager
def raw(lab, jid, resource="r"):
    with Raw(*login(lab, jid), lab.ca, resource) as client:
        client.greeting = client.after()
        client.after("<iq type='get' id='r'><query xmlns='jabber:iq:roster'/></iq>")
        yield client


def subscriptions(lab):
    with raw(lab, A) as a:
        assert a.greeting == [f"presence {A}/r"]
        assert a.after(f"<presence type='subscribe' to='{B}'/>") == [f"iq set {B} none subscribe"]
        assert a.after("<presence type='subscribe' to='nobody@localhost'/>") == [
            "presence unsubscribed nobody@localhost"
        ]
        with raw(lab, B) as b:
            assert f"presence subscribe {A}" in b.greeting  # it waited for B
            assert a.after(f"<presence type='probe' to='{B}'/>") == []
            assert b.after(f"<presence type='subscribed' to='{A}'/>") == [f"iq set {A} from"]
            assert a.after() == [f"presence subscribed {B}", f"iq set {B} to", f"presence {B}/r"]
            with raw(lab, A, "second") as second:
                assert f"presence {B}/r" in second.greeting
                second.after("<presence type='unavailable'/>")
            assert a.after() == [f"presence {A}/second", f"presence unavailable {A}/second"]
            assert b.after() == []
            remove = (
                f"<query xmlns='jabber:iq:roster'><item jid='{A}' subscription='remove'/></query>"
            )
            assert b.after(f"<iq type='set' id='x'>{remove}</iq>") == [
                f"iq set {A} remove",
                "iq result",
            ]
            assert a.after() == [
                f"presence unavailable {B}/r", f"presence unsubscribed {B}", f"iq set {B} none",
            ]  # fmt: skip
            b.after(f"<presence/><presence type='subscribed' to='{A}'/>")  # nobody has asked
            assert a.after() == []


def directed_presence(lab):
    with raw(lab, A) as a:
        with raw(lab, B) as b:
            b.after(f"<presence from='{C}' to='{A}'/><presence to='{C}'/>")
            assert a.after() == [f"presence {B}/r"]
        assert a.stanza().attrib == {"type": "unavailable", "from": f"{B}/r", "to": A}


def messages(lab):
    with raw(lab, A) as a, raw(lab, B) as b, raw(lab, B, "low") as low:
        low.after("<presence><priority>-1</priority></presence>")
        b.after()

        def send(to, kind="chat"):
            return a.after(f"<message type='{kind}' to='{to}'><body>x</body></message>")

        assert send(B) == send(f"{B}/gone") == send(f"{B}/gone", "headline") == []
        assert (b.after(), low.after()) == ([f"message chat {A}/r"] * 2, [])
        assert send(C) == [f"message error {C} service-unavailable"]
        assert send("nobody@localhost") == ["message error nobody@localhost service-unavailable"]
        assert send("a@b.invalid") == ["message error a@b.invalid remote-server-not-found"]
        assert send(C, "error") == send(C, "headline") == []
        assert a.after("<iq type='get' id='x'/>") == ["iq error bad-request"]
        others = f"<iq type='get' id='x' to='{B}'><query xmlns='jabber:iq:roster'/></iq>"
        assert a.after(others) == [f"iq error {B} forbidden"]


@pytest.mark.parametrize("script", [subscriptions, directed_presence, messages])
async def test_stanza_by_stanza(lab, script):
    await asyncio.to_thread(script, lab)
