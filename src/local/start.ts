import { startStack } from "./stack.ts";

try {
  await startStack();
} catch (error) {
  console.error(`edgestash: ${(error as Error).message}`);
  process.exitCode = 1;
}
