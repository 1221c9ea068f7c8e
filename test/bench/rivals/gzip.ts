// Times the stored format's gzip on the request's body. Locally, workerd's clock runs freely.
import { through } from "../../../src/store/format.ts";

const REPEATS = 500;

async function microseconds(work) {
  const began = performance.now();
  for (let n = 0; n < REPEATS; n++) await work();
  return ((performance.now() - began) * 1000) / REPEATS;
}

export default {
  async fetch(request) {
    const body = await request.bytes();
    const gzip = () => through(new CompressionStream("gzip"), body);
    const packed = await gzip();
    const pack = await microseconds(gzip);
    return Response.json({
      pack,
      unpack: await microseconds(() => through(new DecompressionStream("gzip"), packed)),
    });
  },
};
