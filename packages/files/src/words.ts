// Turns names and queries into words and keys. Every node must do so alike, which rules out
// Intl.Segmenter: its dictionaries differ between engines and releases.

/** Scripts in which one character says about as much as a word. */
const DENSE = '\\p{sc=Han}\\p{sc=Hangul}'
/** Scripts without spaces between words. Korean has them, but joins particles and compounds. */
const UNSPACED = `${DENSE}\\p{sc=Hiragana}\\p{sc=Katakana}ー\\p{sc=Bopomofo}\\p{sc=Thai}\\p{sc=Lao}\\p{sc=Khmer}\\p{sc=Myanmar}\\p{sc=Tibetan}\\p{sc=Yi}\\p{sc=Javanese}\\p{sc=Balinese}\\p{sc=Tai_Tham}`
const LETTER = '[\\p{L}\\p{M}\\p{N}]'
const WORD = new RegExp(
  `(?:(?=[${UNSPACED}])${LETTER})+|(?:(?![${UNSPACED}])${LETTER})+|\\p{Extended_Pictographic}`,
  'gu',
)
const IS_DENSE = new RegExp(`^[${DENSE}]`, 'u')
const IS_UNSPACED = new RegExp(`^[${UNSPACED}]`, 'u')

/** Only where they are accents or optional vowels: in Thai or Devanagari a mark is part of the spelling. */
const ACCENTS = /(?<=[\p{sc=Latin}\p{sc=Greek}\p{sc=Cyrillic}\p{sc=Arabic}\p{sc=Hebrew}\d])\p{M}+/gu
const INVISIBLE = /\u0640|(?!\u200b)\p{Default_Ignorable_Code_Point}/gu
/** Letters that Unicode does not take apart. */
const PLAIN: Record<string, string> = {
  æ: 'ae',
  œ: 'oe',
  ø: 'o',
  ł: 'l',
  đ: 'd',
  ð: 'd',
  ħ: 'h',
  þ: 'th',
  ς: 'σ',
}

/** Without case, accents or separators. A stretch of an unspaced script counts as one word. */
export function wordsOf(text: string): string[] {
  const folded = text
    .normalize('NFKD')
    .replace(ACCENTS, '')
    .replace(INVISIBLE, '')
    // Through upper case, so that ß meets ss and ı meets i.
    .toLowerCase()
    .toUpperCase()
    .toLowerCase()
    .replace(/[æœøłđðħþς]/g, (letter) => PLAIN[letter] as string)
    .normalize('NFC')
  return [...new Set(folded.match(WORD))]
}

/** Whether a name with these words has the wanted one: whole, or anywhere within an unspaced stretch. */
export function hasWord(words: string[], wanted: string): boolean {
  return IS_UNSPACED.test(wanted) ? words.some((word) => word.includes(wanted)) : words.includes(wanted)
}

/** The DHT keys for these words. Those of a part of an unspaced stretch are among those of the whole. */
export function keysOf(words: string[]): string[] {
  return [...new Set(words.flatMap(termsOf))].map((term) => `kadweb/files/1/word/${term}`)
}

function termsOf(word: string): string[] {
  const characters = [...word]
  // Decomposing can lengthen a word beyond what a key holds.
  if (!IS_UNSPACED.test(word) || characters.length === 1) return [characters.slice(0, 64).join('')]
  return characters.flatMap((character, index) => {
    const next = characters[index + 1]
    return IS_DENSE.test(character) ? [character] : next ? [character + next] : []
  })
}
