import { html } from '../dom.ts'

const TOKENS =
  /('[^']*'|\/\/.*|\b(?:async|await|const|else|for|from(?= ')|function|if|import|let|new|of|return|throw)\b)/

/** Colours the strings, comments and keywords of the page's own examples. */
export function highlightCode(): void {
  for (const block of document.querySelectorAll('pre code')) {
    const parts = block.textContent.split(TOKENS).map((part, index) => {
      if (index % 2 === 0) return part
      const kind = part.startsWith("'") ? 'string' : part.startsWith('//') ? 'comment' : 'keyword'
      return html('span', { class: kind }, part)
    })
    block.replaceChildren(...parts)
  }
}
