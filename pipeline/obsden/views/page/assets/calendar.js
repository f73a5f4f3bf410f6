// The days and their states.

import { $, element, key } from "./elements.js";

const STATES = ["waiting", "running", "done", "failed"];

export function showDays(days, current) {
  const count = (state) => days.filter((entry) => entry.state === state).length;
  $("#tally").replaceChildren(...STATES.map((state) => key(state, `${count(state)} ${state}`)));
  $("#calendar").replaceChildren(...calendar(days, current));
  showOptions(days, current);
}

function* calendar(days, current) {
  let month;
  for (const { day, state } of days) {
    if (day.slice(0, 7) !== month) {
      month = day.slice(0, 7);
      yield element("span", {}, month);
    }
    const button = element("button", { value: day, title: `${day}: ${state}`, tabIndex: -1 });
    button.className = day === current ? `${state} current` : state;
    button.style.gridColumn = Number(day.slice(8)) + 1;
    yield button;
  }
}

/** Options are changed in place, so that an open list stays open during a run. */
function showOptions(days, current) {
  const select = $("#day");
  select.length = days.length;
  days.forEach(({ day, state }, place) => {
    const text = state === "done" ? day : `${day} (${state})`;
    Object.assign(select.options[place], { value: day, text });
  });
  select.value = current;
}
