name: upload-guard
version: v1.0.0
description: Answers 415 to a request whose body, or any file in it, is of an unwanted type as Magika detects it.

parameters:
  type: object
  additionalProperties: false
  properties:
    allow:
      type: array
      items: {type: string, allOf: [{$ref: '#/definitions/file_type'}]}
      description: Magika labels, MIME types or groups. Only these pass.
      minItems: 1
    deny:
      type: array
      items: {type: string, allOf: [{$ref: '#/definitions/file_type'}]}
      description: The same kinds of name. These never pass, even if allowed.
      minItems: 1
    max_files:
      type: integer
      description: The most files in a multipart body.
      minimum: 1
      maximum: 256
      default: 16
    errors:
      type: string
      enum: [plain, provider]
      description: 'The format of a refusal: our own, or that of the API that was called.'
      default: plain
  anyOf:
    - {required: [allow]}
    - {required: [deny]}
  definitions:
    file_type:
      anyOf:
        - enum: [3gp, ace, ai, aidl, apk, applebplist, appleplist, application, application/chm, application/dicom,
            application/epub+zip, application/gzip, application/java-archive, application/javascript,
            application/json, application/msonenote, application/msword, application/octet-stream, application/pdf,
            application/postscript, application/rdf+xml, application/sgml, application/sla, application/toml,
            application/typescript, application/vnd.android.package-archive, application/vnd.apache.parquet,
            application/vnd.debian.binary-package, application/vnd.ms-cab-compressed, application/vnd.ms-excel,
            application/vnd.ms-outlook, application/vnd.ms-powerpoint, application/vnd.oasis.opendocument.presentation,
            application/vnd.oasis.opendocument.spreadsheet, application/vnd.oasis.opendocument.text, application/vnd.openxmlformats-officedocument.presentationml.presentation,
            application/vnd.openxmlformats-officedocument.spreadsheetml.sheet, application/vnd.openxmlformats-officedocument.wordprocessingml.document,
            application/vnd.tcpdump.pcap, application/wasm, application/winhlp, application/x-7z-compressed,
            application/x-ace-compressed, application/x-android-dex, application/x-apple-diskimage, application/x-bittorrent,
            application/x-bplist, application/x-bytecode.python, application/x-bzip2, application/x-chrome-extension,
            application/x-coff, application/x-dosexec, application/x-executable-elf, application/x-hdf5,
            application/x-iso9660-image, application/x-java-applet, application/x-lha, application/x-mach-o,
            application/x-mimearchive, application/x-ms-compress-szdd, application/x-ms-shortcut, application/x-msi,
            application/x-mswinurl, application/x-pem-file, application/x-plist, application/x-powershell,
            application/x-rar, application/x-rpm, application/x-ruby, application/x-rust, application/x-scala,
            application/x-shockwave-flash, application/x-smali, application/x-sql, application/x-tar,
            application/x-tcl, application/x-x509-ca-cert, application/x-xar, application/x-xz, application/x-yaml,
            application/xml, application/zip, application/zlib, archive, asm, asp, audio, audio/flac,
            audio/midi, audio/mpeg, audio/ogg, audio/x-wav, autohotkey, autoit, awk, batch, bazel, bib,
            bmp, bzip, c, cab, cat, chm, clojure, cmake, cobol, code, coff, coffeescript, cpp, crt, crx,
            cs, csproj, css, csv, dart, deb, dex, dicom, diff, dm, dmg, doc, dockerfile, document, docx,
            dsstore, dwg, dxf, elf, elixir, emf, eml, epub, erb, erlang, executable, flac, flv, font,
            font/otf, font/sfnt, font/woff, font/woff2, fortran, gemfile, gemspec, gif, gitattributes,
            gitmodules, go, gradle, groovy, gzip, h5, handlebars, haskell, hcl, hlp, htaccess, html, icns,
            ico, ics, ignorefile, image, image/bmp, image/gif, image/jpeg, image/jpeg2000, image/png,
            image/svg+xml, image/tiff, image/vnd.adobe.photoshop, image/vnd.dxf, image/vnd.microsoft.icon,
            image/vnd.ms-thumb, image/webp, image/wmf, image/x-dwg, image/x-icns, image/x-tga, ini, internetshortcut,
            ipynb, iso, jar, java, javabytecode, javascript, jinja, jp2, jpeg, json, jsonl, julia, kotlin,
            latex, lha, lisp, lnk, lua, m3u, m4, macho, makefile, markdown, matlab, message/rfc822, mht,
            midi, mkv, mp3, mp4, mscompress, msi, mum, npy, npz, nupkg, objectivec, ocaml, odp, ods, odt,
            ogg, one, onnx, otf, outlook, parquet, pascal, pcap, pdb, pdf, pebin, pem, perl, php, pickle,
            png, po, postscript, powershell, ppt, pptx, prolog, proteindb, proto, psd, python, pythonbytecode,
            pytorch, qt, r, rar, rdf, rpm, rst, rtf, ruby, rust, scala, scss, sevenzip, sgml, shell, smali,
            snap, solidity, sql, sqlite, squashfs, srt, stlbinary, stltext, sum, svg, swf, swift, tar,
            tcl, text, text-ocaml, text/calendar, text/coffeescript, text/css, text/csv, text/gettext-translation,
            text/html, text/markdown, text/plain, text/rtf, text/srt, text/tsv, text/vbscript, text/vtt,
            text/x-apache-conf, text/x-asm, text/x-bibtex, text/x-c, text/x-clojure, text/x-cmake, text/x-cobol,
            text/x-dockerfile, text/x-erlang, text/x-fortran, text/x-golang, text/x-groovy, text/x-handlebars-template,
            text/x-hcl, text/x-java, text/x-jinja2-template, text/x-julia, text/x-lisp, text/x-makefile,
            text/x-matlab, text/x-ms-regedit, text/x-msdos-batch, text/x-objcsrc, text/x-pascal, text/x-perl,
            text/x-php, text/x-prolog, text/x-proto, text/x-python, text/x-r, text/x-rst, text/x-ruby,
            text/x-scss, text/x-shellscript, text/x-swift, text/x-tex, text/x-twig, text/x-verilog, text/x-vhdl,
            text/x-yara, text/xml, text/zig, textproto, tga, thumbsdb, tiff, toml, torrent, tsv, ttf,
            twig, txt, typescript, unknown, vba, vcxproj, verilog, vhdl, video, video/3gpp, video/mp4,
            video/quicktime, video/webm, video/x-flv, video/x-matroska, vtt, vue, wasm, wav, webm, webp,
            winregistry, wmf, woff, woff2, xar, xls, xlsb, xlsx, xml, xpi, xz, yaml, yara, zig, zip, zlibstream]
        - pattern: '[A-Z]'

systemParameters:
  type: object
  properties: {}

sidecar:
  contract: adaptive
