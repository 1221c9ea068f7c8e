// The Worker with a stand-in for the ANALYTICS binding, which prints each point or, if told to, refuses it.
import { createApp } from "../../src/index.ts";

const app = createApp();

export default {
  fetch(request, env, context) {
    function writeDataPoint(point) {
      if (env.REFUSE) throw new Error("refused");
      console.log(`point ${JSON.stringify(point)}`);
    }
    return app.fetch(request, { ...env, ANALYTICS: { writeDataPoint } }, context);
  },
};
