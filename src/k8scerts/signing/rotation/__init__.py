"""Replacing a CA with no moment at which one pod distrusts another.

The problem. A pod learns of a changed bundle up to a minute and a half late, and keeps a leaf for a
day. So a new CA must be trusted before it signs, and an old one until its last leaf has ended.
Several replicas do this at once, with no leader. Any of them may crash, lack a CA, or have a wrong
clock. All that they share is the bundles on the API server.

The words.

- The store holds the CAs, each with its key. A replica "holds" the CAs of its store.
- An anchor is the root of a CA. Each has a bundle of its own, and is "published" while it has.
- The order of anchors is the order in which they were published. Each takes over from the older.
- An anchor is "dropped" when its last leaf has ended, and "withdrawn" at once if it was stolen.
- A record is what a bundle's annotations say of its anchor. Operators never edit it.
- A choice is how an operator asks for a CA out of turn. It is an entry of the store.

Why the guarantees hold.

1. Pods trust every leaf. The server dates each bundle, so all replicas agree on when it went out. A
   CA waits `propagation` from then before it signs. Nobody signs under an older anchor after the
   takeover, unless its record says so first. So the end of its last leaf is known (`_anchors`).
2. No step that cannot be undone rests on one clock. A drop, and the end of a key, wait until the
   server has been seen to reach that time (`_clocks`, `_retirement`).
3. A retired CA stays retired. Each record lists the anchors that came before it, and takes over the
   lists of the others. A bundle goes only when another lists its anchor (`_lists`). A listed anchor
   is never published again, even if no other CA is left (`_history`). Only a choice publishes it.

An example, with the default times. A has signed for months, and the operator adds B.

    12:00       B is published. Its record lists A.
    12:10       Every pod has B, so B signs. A replica that lacks B goes on with A.
    13:10       The takeover. That replica now stops, or notes in A's record that it still signs.
    13:15 + 1d  A's last leaf has ended. A clock bundle shows that the server agrees, and A's bundle
                is deleted. A stays in the store, because it is the operator's.
    later       B is stolen. A placeholder takes its place, and its record stays. So A is still
                listed, nothing signs, and a problem asks for a CA. That CA's record lists A and B.

Start to read at `Rotator._step`, which calls the other files in order.
"""

__all__: list[str] = []
