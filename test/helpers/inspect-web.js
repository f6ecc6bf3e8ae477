// Runs `cero inspect --web` as a user does.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { tmp, until } from './index.js'

/** `temporary` is where it keeps its copies. `url` is undefined if it has ended with an error. */
export async function inspectOnWeb(t, args, env) {
  const temporary = await tmp(t)
  const child = spawn(process.execPath, ['bin/cero.js', 'inspect', '--web', ...args], {
    env: { ...process.env, ...env, TMPDIR: temporary }
  })
  const output = { out: '', err: '' }
  child.stdout.on('data', (data) => (output.out += data))
  child.stderr.on('data', (data) => (output.err += data))
  const ended = once(child, 'close').then(([code]) => Object.assign(output, { code }))
  const kill = () => child.kill('SIGKILL')
  t.teardown(kill)
  // A test that times out runs no teardown.
  process.on('exit', kill)
  await until(() => output.out.endsWith('\n') || 'code' in output, 'its address', 90_000)
  const stop = (signal) => (child.kill(signal), ended)
  return { url: output.out.trim() || undefined, temporary, ended, stop }
}
