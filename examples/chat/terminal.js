import { because } from './problems.js'
import { process, readline } from './runtime.js'
import { printable } from './text.js'

const STYLES = { notice: '2', error: '31', qr: '97;40' }

/** The only writer to the screen, so everything shown passes through `printable`. */
export class Terminal {
  interactive = Boolean(process.stdin.isTTY && process.stdout.isTTY)
  #editor = null
  #prompt = '> '

  /** `onEnd(now)`: a pipe's end lets the lines before it finish, and Ctrl-C does not. */
  listen(onLine, onEnd) {
    const { stdin, stdout } = process
    if (this.interactive) {
      stdin.setRawMode(true)
      this.#editor = readline.createInterface({
        input: stdin,
        output: stdout,
        prompt: this.#prompt
      })
      this.#editor.on('close', () => onEnd(true))
      this.#editor.on('line', (line) => {
        // The typed line gives way to the message as the room has it.
        this.#erase(this.#rows(line.length) + 1)
        if (line.startsWith('/')) this.print(`> ${line.split(' ')[0]}`, 'notice')
        this.#editor.prompt(true)
        onLine(line)
      })
      this.#editor.prompt()
      return
    }

    let rest = ''
    stdin.setEncoding('utf8')
    stdin.on('data', (text) => {
      const lines = (rest + text).split('\n')
      rest = lines.pop()
      for (const line of lines) onLine(line)
    })
    stdin.on('end', () => {
      onLine(rest)
      onEnd(false)
    })
  }

  print(line, style) {
    const text = printable(line)
    if (!this.interactive) return console.log('%s', text)
    this.#redraw(style ? `\x1b[${STYLES[style]}m${text}\x1b[0m\n` : `${text}\n`)
  }

  notice(line) {
    this.print(`* ${line}`, 'notice')
  }

  error(error) {
    this.print(`! ${error.message}${because(error.details?.problem)}`, 'error')
  }

  setStatus(status) {
    const prompt = `${printable(status)}> `
    if (prompt !== this.#prompt) this.#redraw('', prompt)
  }

  close() {
    const editor = this.#editor
    if (editor) {
      this.#erase(this.#rows(editor.cursor))
      this.#editor = null
      editor.close()
      process.stdin.setRawMode(false)
    }
    process.stdin.destroy()
  }

  /** Writes above the line that is being typed. */
  #redraw(output, prompt = this.#prompt) {
    const rows = this.#editor ? this.#rows(this.#editor.cursor) : 0
    this.#prompt = prompt
    if (!this.interactive) return
    this.#erase(rows)
    // The editor climbs as many rows before it draws.
    process.stdout.write(output + '\n'.repeat(rows))
    this.#editor?.setPrompt(prompt)
    this.#editor?.prompt(true)
  }

  #rows(typed) {
    return Math.floor((this.#prompt.length + typed) / (process.stdout.columns || 80))
  }

  #erase(rowsAbove) {
    process.stdout.write(`${'\x1b[A'.repeat(rowsAbove)}\r\x1b[J`)
  }
}
