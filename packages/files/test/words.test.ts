import fc from 'fast-check'
import { expect, test } from 'vitest'
import { hasWord, keysOf, wordsOf } from '../src/words.ts'

/** As a search would: under any of the query's keys, then by its words. */
function finds(name: string, query: string) {
  const [has, wanted] = [wordsOf(name), wordsOf(query)]
  const keys = keysOf(wanted)
  return (
    keys.length > 0 &&
    keys.every((key) => keysOf(has).includes(key)) &&
    wanted.every((word) => hasWord(has, word))
  )
}

test.each([
  ['Holiday_Photos-2026.final.ZIP', 'zip photos 2026'],
  ['holiday photos', 'HOLIDAY+photos'],
  ["L'été à São Paulo", 'ete sao'],
  ['resume.pdf', 're\u0301sume\u0301'],
  ['Straße.txt', 'STRASSE'],
  ['STRAẞE.txt', 'straße'],
  ['Łódź Ærø Đà Nẵng', 'lodz aero da nang'],
  ['İstanbul ılık', 'istanbul ILIK'],
  ['ΟΔΥΣΣΕΥΣ.epub', 'Οδυσσεύς'],
  ['Ёлка.mp3', 'елка'],
  ['كِتَـاب', 'كتاب'],
  ['שָׁלוֹם', 'שלום'],
  ['ＲＥＡＤＭＥ ﬁle', 'readme file'],
  ['hy\u00adphen zero\u200bwidth', 'hyphen width'],
  ['हिन्दी किताब.pdf', 'किताब'],
  ['北京大学的历史.pdf', '大学 历史'],
  ['我的猫.jpg', '猫'],
  ['東京タワーの写真2026.jpg', 'タワー 2026 写真'],
  ['東京タワーの写真', '京タ'],
  ['ｶﾞｲﾄﾞブック', 'ガイド'],
  ['iPhone使用说明', 'iphone 说明'],
  ['𠮷野家', '𠮷'],
  ['서울여행사진.png', '여행'],
  ['คู่มือภาษาไทย.pdf', 'ภาษา'],
  ['ភាសាខ្មែរ', 'ខ្មែរ'],
  ['party🎉❤️.gif', '❤ party'],
])('%s is found by %s', (name, query) => expect(finds(name, query)).toBe(true))

test.each([
  ['holiday photos', 'holiday videos'],
  ['category', 'cat'],
  ['北京大学', '京北'],
  ['ガイド', 'カイト'],
  ['ข้าว', 'ขาว'],
  ['किताब', 'कताब'],
])('%s is not found by %s', (name, query) => expect(finds(name, query)).toBe(false))

test('any name is found by itself in any case and form, under valid keys', () => {
  const names = fc.oneof(fc.string({ unit: 'grapheme' }), fc.string({ unit: 'binary', maxLength: 100 }))
  fc.assert(
    fc.property(names, (name) => {
      // The Greek iota subscript is an accent in lower case and a letter in upper case.
      fc.pre(wordsOf(name).length > 0 && !name.normalize('NFD').includes('\u0345'))
      for (const query of [name, name.normalize('NFD'), name.toUpperCase(), name.toLowerCase()])
        expect(finds(name, query)).toBe(true)
      for (const key of keysOf(wordsOf(name))) expect(Buffer.byteLength(key)).toBeLessThan(1024)
    }),
    { seed: 6, numRuns: 1000 },
  )
})

test('an unspaced name is found by any two or more of its characters in a row', () => {
  const characters = fc.array(fc.constantFrom(...'東京猫のとタワー한글ภาษ'), { minLength: 2, maxLength: 20 })
  fc.assert(
    fc.property(characters, fc.nat(), fc.nat(), (name, from, length) => {
      const start = from % (name.length - 1)
      expect(finds(name.join(''), name.slice(start, start + 2 + (length % 5)).join(''))).toBe(true)
    }),
    { seed: 6, numRuns: 500 },
  )
})
