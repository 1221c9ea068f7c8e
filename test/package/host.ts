// The machine as a user has it: its own Node, and nothing of this checkout.
import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdirSync, rmSync, symlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { root } from "../support/bundles.ts";

const OF_THIS_RUN =
  /^(npm_(package|lifecycle|node|config_(local_prefix|loglevel))|NODE(_ENV)?$|INIT_CWD|EDGESTASH_URL|PURGE_SECRET)/;

/** Overrides for `process.env`. */
export const hostEnv = {
  ...Object.fromEntries(
    Object.keys(process.env).flatMap((name) => (OF_THIS_RUN.test(name) ? [[name, undefined]] : [])),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((directory) => !directory.includes("node_modules"))
    .join(delimiter),
  npm_config_audit: "false",
  npm_config_prefer_offline: "true",
  WRANGLER_SEND_METRICS: "false",
  WRANGLER_HIDE_BANNER: "true",
};

/** Resolves to stdout, or rejects with all that the program said. */
export function sh(cwd, [program, ...args], env = {}) {
  const options = { cwd, env: { ...process.env, ...hostEnv, ...env }, timeout: 500_000 };
  return new Promise((resolve, reject) => {
    execFile(program, args, options, (error, stdout) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(stdout),
    );
  });
}

/** Puts the working tree in a git repository and in a tarball below `directory`, and gives the spec of each. */
export async function publish(directory) {
  const repository = join(directory, "repository");
  mkdirSync(repository);
  const files = await sh(root, ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]);
  for (const file of files.split("\0").filter((name) => name && existsSync(join(root, name)))) {
    cpSync(join(root, file), join(repository, file));
  }
  const git = [
    "git",
    "-c",
    "user.name=test",
    "-c",
    "user.email=test@example.com",
    "-c",
    "commit.gpgsign=false",
  ];
  for (const args of [["init"], ["add", "."], ["commit", "-m", "Publish"]])
    await sh(repository, [...git, ...args]);

  symlinkSync(join(root, "node_modules"), join(repository, "node_modules"));
  const packed = await sh(repository, ["npm", "pack", "--silent", "--pack-destination", directory]);
  rmSync(join(repository, "node_modules"));
  return { tarball: join(directory, packed.trim()), git: `git+${pathToFileURL(repository)}` };
}
