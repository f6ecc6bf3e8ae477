import { invalid } from '../../base/args.js'
import { CeroError } from '../../base/errors.js'

/** Where a UI's export goes. A UI may show what others wrote, so it names no path but one that the worker offers. */
export function pathWithin(exportDir: string | undefined, name: unknown): string {
  if (exportDir === undefined)
    throw CeroError.PERMISSION_DENIED('A UI names no path: serve() lacks { exportDir }')
  const parts = typeof name === 'string' ? name.split(/[/\\]/) : []
  // Windows drops the dots and spaces at the end of a name, and reads a colon as a drive.
  if (parts.length === 0 || parts.some((part) => /^[. ]*$|:/.test(part)))
    throw invalid('dir', 'the name of a directory within the exportDir of serve()')
  return [exportDir, ...parts].join('/')
}
