// The page's two drawings: candles, and the curve that a form's steps make.
const WIDTH = 340, LEFT = 4, RIGHT = 288, TOP = 8;
const SHOWN = 40; // candles

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const figure = (value) => value.toLocaleString("en", { maximumSignificantDigits: 5 });

// A drawing with prices up its right side. Gives it, and the height of any price in it.
function frame(label, prices, bottom, height) {
  let low = Math.min(...prices), high = Math.max(...prices);
  if (low === high) [low, high] = [low - (Math.abs(low) / 50 || 1), high + (Math.abs(high) / 50 || 1)];
  const y = (price) => bottom - ((price - low) / (high - low)) * (bottom - TOP);
  const svg = shape("svg", { viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": label });
  for (const price of [low, (low + high) / 2, high]) {
    svg.append(
      shape("line", { class: "rule", x1: LEFT, x2: RIGHT, y1: y(price), y2: y(price) }),
      shape("text", { x: RIGHT + 5, y: y(price) + 4 }, figure(price)),
    );
  }
  return [svg, y];
}

// Joins the market's candles, so many to one.
function merged(rows, scale) {
  const candles = [];
  for (const [span, round, open, high, low, close, volume] of rows) {
    const place = Math.floor(span / scale), last = candles.at(-1);
    if (last?.place !== place) candles.push({ place, round, open, high, low, close, volume });
    else Object.assign(last, {
      high: Math.max(last.high, high), low: Math.min(last.low, low), close, volume: last.volume + volume,
    });
  }
  return candles.filter((candle) => candle.place > candles.at(-1).place - SHOWN);
}

export function drawCandles(rows, scale) {
  const candles = merged(rows, scale), first = candles[0], last = candles.at(-1);
  const prices = candles.flatMap((candle) => [candle.low, candle.high]);
  const [svg, y] = frame(`Candles. The last price is ${figure(last.close)}`, prices, 120, 176);
  const width = (RIGHT - LEFT) / Math.max(last.place - first.place + 1, 12);
  const most = Math.max(...candles.map((candle) => candle.volume));
  for (const { place, round, open, high, low, close, volume } of candles) {
    const x = LEFT + (place - first.place + 0.5) * width, bar = { x: x - width * 0.35, width: width * 0.7 };
    const tall = (30 * volume) / most, said = [open, high, low, close].map(figure).join(", ");
    svg.append(
      shape("rect", { ...bar, class: "volume", y: 158 - tall, height: tall }),
      shape("g", { class: `candle ${close < open ? "down" : "up"}` },
        shape("title", {}, `From round ${round}. Open, high, low and close: ${said}`),
        shape("line", { x1: x, x2: x, y1: y(high), y2: y(low) }),
        shape("rect", { ...bar, y: y(Math.max(open, close)), height: Math.abs(y(open) - y(close)) || 1 })),
    );
  }
  svg.append(
    shape("text", { x: LEFT, y: 172 }, `From round ${first.round}`),
    shape("text", { x: RIGHT + 5, y: 157 }, "Volume"),
  );
  return svg;
}

// `steps` are pairs of a price and a volume.
export function drawCurve(steps, rising) {
  const sorted = steps.toSorted((a, b) => (rising ? a[0] - b[0] : b[0] - a[0]));
  const whole = sorted.reduce((sum, [, volume]) => sum + volume, 0);
  const [svg, y] = frame("Your curve", sorted.map(([price]) => price), 66, 88);
  let x = LEFT;
  const points = sorted.map(([price, volume]) =>
    `${x},${y(price)} ${(x += ((RIGHT - LEFT) * volume) / whole)},${y(price)}`);
  svg.append(
    shape("polyline", { class: "curve", points: points.join(" ") }),
    shape("text", { x: LEFT, y: 84 }, "0"),
    shape("text", { x: RIGHT, y: 84, "text-anchor": "end" }, figure(whole)),
  );
  return svg;
}
