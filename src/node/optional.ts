/**
 * Loads a package that only the local stack needs. These are too heavy to install for a user of the
 * library alone, so their absence is expected and gets an instruction rather than a stack trace.
 */
export async function optional<Module>(name: string, load: () => Module | Promise<Module>): Promise<Module> {
  try {
    return await load();
  } catch (cause) {
    if (!(cause as NodeJS.ErrnoException).code?.endsWith("MODULE_NOT_FOUND")) throw cause;
    throw new Error(`The local stack needs ${name}. Install it with: npm install --save-dev ${name}`, {
      cause,
    });
  }
}
