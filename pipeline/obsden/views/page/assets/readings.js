// What the readout says of a cell: a title, and rows of a label and a value.

import { ask } from "./requests.js";

const grouped = (number, digits = 0) =>
  number.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });

export function clock(second) {
  return new Date(second * 1000).toISOString().slice(11, 19);
}

export async function readPair({ query, strategy, stations }, row, column) {
  const [a, b] = [stations[row], stations[column]];
  const pair = await ask("pair", { ...query, strategy, a, b });
  if (row === column) return { title: a, rows: [["Own observations", grouped(pair.common)]] };
  return {
    title: `${a} – ${b}`,
    rows: [
      ["Common observations", grouped(pair.common)],
      ["Distance", `${grouped(pair.distance, 3)} m`],
      [`Cost, ${strategy}`, String(pair.cost ?? "no candidate")],
      ["Chosen by", pair.chosen.join(", ") || "none"],
    ],
  };
}

export async function readEpoch({ query, stations }, row, second) {
  const satellites = await ask("epoch", { ...query, station: stations[row], second });
  return {
    title: `${stations[row]} at ${clock(second)}`,
    rows: [
      ["Satellites", String(satellites.length)],
      ["Tracked", satellites.join(" ") || "none"],
    ],
  };
}
