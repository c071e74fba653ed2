/**
 * An upstream for `mockUpstream` that plays the text of a file from `depthcast check --capture`. Each connection gets the
 * next captured socket of its path, and each frame waits until the source has sent as many messages as it had then.
 */
export function playback(text) {
  const [header, ...frames] = text
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  if (header.format !== "depthcast-capture" || header.version !== 1) throw new Error("Not a capture of version 1.");
  const unplayed = header.sockets
    .map((socket, index) => ({ ...socket, frames: frames.filter((frame) => frame.socket === index) }))
    .filter(({ opened }) => opened);

  function play(peer) {
    const { frames, failed } = peer.script;
    while (frames[0]?.sent <= peer.requests.length) {
      const { text, binary } = frames.shift();
      peer.send(text ?? Buffer.from(binary, "base64"));
    }
    if (failed && frames.length === 0) peer.socket.close();
  }

  return {
    greet(peer) {
      const index = unplayed.findIndex(({ path }) => path === peer.request.url.split("?")[0]);
      peer.script = index < 0 ? { frames: [] } : unplayed.splice(index, 1)[0];
      play(peer);
    },
    hear: (_, peer) => play(peer),
  };
}
