// Runs in an isolate as its main module, around the Worker. It shows tests whether the Worker is at work, and sets its clock.

/** A Worker that imports this module can be a class, or keep work alive without its context, and so work unseen. */
export const canProbe = (script) => !script.includes("cloudflare:workers");

/**
 * A request that workerd cancels is never counted off. That errs on the safe side: the isolate then always looks busy.
 * `Date` is the real one until a test first moves the clock.
 */
export const PROBE = `
  import worker from "./worker.js";

  let unfinished = 0;
  const finish = () => void unfinished--;

  export default {
    async fetch(request, env, context) {
      const waitUntil = context.waitUntil.bind(context);
      context.waitUntil = (work) => {
        waitUntil(work);
        unfinished++;
        Promise.resolve(work).then(finish, finish);
      };
      unfinished++;
      try {
        return await worker.fetch(request, env, context);
      } finally {
        finish();
      }
    },
  };

  function advance(ms) {
    const Before = Date;
    const now = () => Before.now() + ms;
    globalThis.Date = new Proxy(Before, {
      construct: (_, parts) => new Before(...(parts.length > 0 ? parts : [now()])),
      get: (_, name) => (name === "now" ? now : Before[name]),
    });
  }

  export const probe = {
    fetch(request) {
      const ms = Number(new URL(request.url).searchParams.get("advance"));
      if (ms) advance(ms);
      return new Response(null, { status: unfinished === 0 ? 204 : 409 });
    },
  };`;
