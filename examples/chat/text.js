// What other people wrote is made harmless here, before it meets a terminal or a path.

// Control characters start escapes and new lines. Direction overrides disguise what follows.
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu
const WINDOWS_DEVICE = /^(con|prn|aux|nul|com\d|lpt\d) *(\.|$)/i

export function printable(text) {
  return text.replaceAll('\t', ' ').replace(UNSAFE, '\ufffd')
}

/** One visible file name, valid on every system. */
export function fileName(remote) {
  const last = (remote ?? '').split(/[/\\]/).at(-1)
  const plain = last.replace(UNSAFE, '_').replace(/[<>:"|?*]/g, '_')
  // Sixty characters fit in 255 bytes. The end is kept, for the extension.
  const short = [...plain].slice(-60).join('')
  const name = short.replace(/^[.\s-]+|[.\s]+$/g, '') || 'file'
  return WINDOWS_DEVICE.test(name) ? `_${name}` : name
}

export function formatSize(bytes) {
  const power = Math.min(3, Math.floor(Math.log10(bytes || 1) / 3))
  return `${(bytes / 1000 ** power).toFixed(power ? 1 : 0)} ${['B', 'kB', 'MB', 'GB'][power]}`
}

export function formatTime(time) {
  const date = new Date(time)
  const clock = date.toTimeString().slice(0, 5)
  const day = date.toDateString()
  return day === new Date().toDateString() ? clock : `${day.slice(4, 10)} ${clock}`
}

export function progressBar({ done, total }) {
  const share = total > 0 ? Math.min(1, done / total) : 1
  return `[${'#'.repeat(Math.floor(share * 20)).padEnd(20, '-')}] ${Math.floor(share * 100)}%`
}
