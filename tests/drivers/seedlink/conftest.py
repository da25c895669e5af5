import pytest

from drivers.seedlink import client, errands, feed, link, refill


@pytest.fixture
def hurried(monkeypatch):
    """Shortens the pauses between the client's attempts. Its first retry is left as it is."""
    monkeypatch.setattr(client, "RETRY_WAITS_S", client.RETRY_WAITS_S[:1])
    monkeypatch.setattr(client, "_WAIT_S", 0.02)
    monkeypatch.setattr(client, "_REVIEW_INTERVAL_S", 0.05)
    monkeypatch.setattr(feed, "KEEPALIVE_S", 0.25)
    monkeypatch.setattr(refill, "WAITS_S", (0.1, 0.3, 0.6, 2.0, 4.0, 8.0))
    monkeypatch.setattr(refill, "QUIET_S", 0.2)
    monkeypatch.setattr(errands, "_LOOK_INTERVAL_S", 0.05)
    monkeypatch.setattr(errands, "REFUSED_WAITS_S", (0.2,))


@pytest.fixture
def impatient(monkeypatch):
    """Shortens the timeouts too, so a busy machine may see more connections than were staged."""
    monkeypatch.setattr(link, "REPLY_TIMEOUT_S", 0.5)
    monkeypatch.setattr(feed, "DEAD_S", 0.5)
    monkeypatch.setattr(client, "DOUBT_S", 0.3)
