/** Messages over a stream, for Bare, which has no channel to its parent. Gives what sends one. */
export function jsonLines(stream, received) {
  let rest = ''
  stream.on('data', (data) => {
    const lines = (rest + data).split('\n')
    rest = lines.pop()
    for (const line of lines) received(JSON.parse(line))
  })
  return (message) => stream.write(`${JSON.stringify(message)}\n`)
}
