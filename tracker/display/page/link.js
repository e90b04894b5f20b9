// The socket to the viewer. The page asks for each snapshot, and a question without an answer is a dead link.

const FRAME_MS = 40;
const PATIENCE_MS = 3000;
const RETRY_MS = 1000;

export function connect(handlers) {
  const socket = new WebSocket(new URL("stream", location.href.replace(/^http/, "ws")));
  let askedAt = 0;
  let watchdog = setTimeout(giveUp, PATIENCE_MS);

  function giveUp() {
    clearTimeout(watchdog);
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    handlers.lose();
    setTimeout(connect, RETRY_MS, handlers);
  }

  function ask() {
    if (!socket.onmessage) return;
    if (askedAt && performance.now() - askedAt > PATIENCE_MS) handlers.doubt(); // a hidden tab has slept
    askedAt = performance.now();
    clearTimeout(watchdog);
    watchdog = setTimeout(giveUp, PATIENCE_MS);
    socket.send(JSON.stringify(handlers.question()));
  }

  socket.onopen = ask;
  socket.onclose = giveUp;
  socket.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    handlers.answer(JSON.parse(data));
    // The next snapshot is asked for only once this one is drawn.
    requestAnimationFrame(() => setTimeout(ask, askedAt + FRAME_MS - performance.now()));
  };
}
