import type { State } from "../start.ts";
import { createCharts } from "./charts.ts";
import { connectControls } from "./controls.ts";
import { showOffline, showState } from "./views.ts";

const REFRESH_MS = 500;

const updateCharts = createCharts();
let connected = false;

async function refresh(): Promise<void> {
  const state: State | undefined = await fetch("/api/state")
    .then((response) => response.json())
    .catch(showOffline);
  setTimeout(refresh, REFRESH_MS);
  if (!state) return;
  if (!connected && !state.tail) connectControls(state);
  connected = true;
  showState(state);
  updateCharts(state.seconds);
}

await refresh();
