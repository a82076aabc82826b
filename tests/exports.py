"""One small series, and the ways to save it."""

import gzip
import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import xlwt

N = 60
RNG = np.random.default_rng(0)
TIMES = pd.date_range("2024-03-11 07:00", periods=N, freq="h", name="time")
VALUES = pd.DataFrame(
    {"Température": RNG.normal(0, 9, N).round(3), "flow": RNG.uniform(500, 3000, N).round(2)}
)
LABELS = (np.arange(N) // 10 == 4).astype(int)
FRAME = VALUES.assign(Label=LABELS).set_index(TIMES)
CLEAN = FRAME.to_csv(lineterminator="\n")
HEADER, *LINES = CLEAN.splitlines()
BODY = "\n".join(LINES) + "\n"
SHEET = [HEADER.split(","), *map(list, FRAME.itertuples())]
DATED = FRAME.set_axis(TIMES.astype(str))
RECORDS = DATED.reset_index().to_dict("records")


def saved(write, **options):
    buffer = io.BytesIO()
    write(buffer, **options)
    return buffer.getvalue()


def npy(array):
    return saved(np.save, arr=array)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def old_workbook(rows):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    sheet = book.add_sheet("data")
    for row, cells in enumerate(rows):
        for place, cell in enumerate(cells):
            sheet.write(row, place, cell, *[dated] * isinstance(cell, pd.Timestamp))
    return saved(book.save)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def strict_workbook(rows):
    """Strict Open XML has other namespaces, and its dates are text."""
    book = openpyxl.Workbook(iso_dates=True)
    for row in rows:
        book.active.append(row)
    with zipfile.ZipFile(io.BytesIO(saved(book.save))) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for kind in ("spreadsheetml", "officeDocument"):
        usual, strict = f"schemas.openxmlformats.org/{kind}/2006", f"purl.oclc.org/ooxml/{kind}"
        parts = {name: xml.replace(usual, strict) for name, xml in parts.items()}
    return zipped(parts)


def spelled(number_format, sep=";", marks=",."):
    swap = str.maketrans(",.", marks) if len(marks) == 2 else {}
    texts = VALUES.map(lambda value: number_format.format(value).translate(swap))
    return texts.assign(Label=LABELS).set_index(TIMES).to_csv(sep=sep)


def with_line(row, line, replace=False):
    return "\n".join([HEADER, *LINES[:row], line, *LINES[row + replace :]]) + "\n"


def column(*cells, sep=";"):
    return f"a{sep}b\n" + "".join(f"{cell}{sep}7\n" for cell in cells)


SAME = {
    "clean": CLEAN,
    "tabs": FRAME.to_csv(sep="\t"),
    "pipes": FRAME.to_csv(sep="|"),
    "spaces": CLEAN.replace(",", "   "),
    "quoted with spaces": FRAME.to_csv(sep=" "),
    "gzip": gzip.compress(CLEAN.encode()),
    "parquet": saved(FRAME.to_parquet),
    "parquet of text": saved(FRAME.reset_index().astype(str).to_parquet),
    "xlsx": workbook(data=SHEET),
    "xlsx after notes": workbook(notes=[["Exported by", "SCADA", 3]], data=SHEET),
    "xlsx with title": workbook(data=[["Pump 3"], [], *([None, *row] for row in SHEET)]),
    "xls": old_workbook(SHEET),
    "ods": saved(FRAME.to_excel, engine="odf"),
    "strict xlsx": strict_workbook(SHEET),
    "zip": zipped({"data/": "", "data/a.csv": CLEAN, "README.txt": "Hi", "__MACOSX/._a.csv": ""}),
    "zip of xlsx": zipped({"a.xlsx": workbook(data=SHEET)}),
    "json records": json.dumps(RECORDS, indent=1),
    "json in an envelope": json.dumps({"tags": ["a"], "page": {"n": 1}, "data": {"all": RECORDS}}),
    "json in a fence": f"```json\n{json.dumps(RECORDS)}\n```\n",
    "json in gzip": gzip.compress(json.dumps(RECORDS).encode("utf-8-sig")),
    "json lines": "".join(json.dumps(record) + "\r\n" for record in RECORDS),
    "json columns": json.dumps(DATED.reset_index().to_dict("list")),
    "json of pandas": FRAME.to_json(date_format="iso"),
    "json of pandas, split": FRAME.to_json(orient="split", date_format="iso"),
    "details in json": '{"site": "north"}\n' + CLEAN,
    "details in brackets": "[1] North\n" + CLEAN,
    "changepoints": FRAME.assign(changepoint=np.diff(LABELS, prepend=0) ** 2.0).to_csv(),
    "a record number that restarts": FRAME.assign(RECORD=(np.arange(N) + 7) % 40).to_csv(),
    "npy with fields": npy(FRAME.to_records()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "crcrlf": CLEAN.replace("\n", "\r\r\n"),
    "decimal comma": FRAME.to_csv(sep=";", decimal=","),
    "decimal comma and tabs": FRAME.to_csv(sep="\t", decimal=","),
    "decimal comma in quotes": FRAME.to_csv(decimal=","),
    "thousands commas": spelled("{:,}", sep=","),
    "thousands points": spelled("{:,}", marks=".,"),
    "thousands spaces": spelled("{:,}", marks="\u202f,"),
    "thousands apostrophes": spelled("{:,}", marks="'."),
    "exponents": spelled("{:+.8E}"),
    "units in cells": spelled("{} °C"),
    "typographic minus": spelled("{}").replace(";-", ";\u2212"),
    "all quoted": FRAME.to_csv(quoting=1),
    "space after separator": CLEAN.replace(",", ", "),
    "title": "Pump 3, north hall\n\n" + CLEAN,
    "title padded": "Pump 3,,,\n,,,\n" + CLEAN,
    "details": "sep=,\nExported,2024-04-01\nRate,100\n2024-04-01\n\n" + CLEAN,
    "long preamble": "# setting: 1\n" * 100 + CLEAN,
    "logger's details": "TOA5,North,CR1000,1234,Std.32,Table1\n" + with_line(0, "TS,Deg C,l/s,"),
    "numbers as formulas": spelled('="{}"'),
    "group names": ",Pump,Pump,\n" + CLEAN,
    "merged names": "time,Pump,,Label\n,Température,flow,\n" + BODY,
    "units": with_line(0, "UTC,°C,m3/h,-"),
    "unknown units": with_line(0, "local,Celsius,litres,flag"),
    "blank lines": with_line(5, "\n  \n,,,") + "\n\n,,,\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "trailing separator in header": HEADER + ",\n" + BODY,
    "index": FRAME.reset_index().to_csv(),
    "index saved twice": FRAME.reset_index().rename_axis("Unnamed: 0").reset_index().to_csv(),
    "index with no name at all": FRAME.reset_index().to_csv(index_label=False),
    "unnamed time": FRAME.rename_axis(None).to_csv(),
    "LABEL": CLEAN.replace("Label", " LABEL"),
    "true and false": FRAME.astype({"Label": bool}).to_csv(),
    "newest first": FRAME[::-1].to_csv(),
    "totals": CLEAN + "\nTotal,1.5,2.5,10\nEnd of export\n",
    "joined files": with_line(30, "\ufeff" + HEADER),
    "comment": with_line(30, "# restarted"),
    "commented header": "# " + CLEAN,
    "remarks": FRAME.assign(remark='a;b, "c"\nd').to_csv(),
    "nul padding": CLEAN + "\0" * 2000,
}


BARE = {
    "csv": VALUES.to_csv(header=False, index=False),
    "savetxt": saved(np.savetxt, X=VALUES),
    "savetxt with names": saved(np.savetxt, X=VALUES, header="a b"),
    "spaces and decimal commas": VALUES.to_csv(header=False, index=False, sep=" ", decimal=","),
    "printed": VALUES.to_string(),
    "title": "Pump 3\n" + VALUES.to_csv(header=False, index=False),
    "details and names": "Rate,100\nSite,North\n" + VALUES.to_csv(index=False),
    "index": VALUES.to_csv(header=False),
    "index with holes": VALUES.set_axis(np.arange(N) ** 2).to_csv(),
    "numbered columns and index": VALUES.set_axis([0, 1], axis=1).to_csv(),
    "numbered sensors": VALUES.set_axis([101, 102], axis=1).set_index(TIMES).to_csv(),
    "seconds": VALUES.set_axis(pd.Index(np.arange(N) / 8, name="Time (s)")).to_csv(),
    "seconds, numbered": VALUES.set_axis([1, 2], axis=1).rename_axis("t").to_csv(),
    "seconds backwards": VALUES.set_axis(pd.Index(np.arange(N) / 8, name="t"))[::-1].to_csv(),
    "unnamed seconds": VALUES.set_axis(np.arange(N) / 8).to_csv(header=False),
    "totals": VALUES.assign(kind="a").iloc[:, [2, 0, 1]].to_csv(index=False) + "Total,1.5,2.5\n",
    "names like quantities": VALUES.set_axis(["10m", "on"], axis=1).to_csv(index=False),
    "names with units, spaces": "T [C]  flow (l/s)\n" + VALUES.to_string(header=False, index=False),
    "a ramp by any name": VALUES.set_axis(pd.Index(np.arange(N) / 8, name="X_Value")).to_csv(),
    "stopwatch": VALUES.set_axis([f"{3 * row}:00:00" for row in range(N)])[::-1].to_csv(),
    "minutes": VALUES.set_axis([f"{7 * row % 60}:00.0" for row in range(N)])[::-1].to_csv(),
    "json rows": json.dumps(VALUES.to_numpy().tolist()),
    "time headed Label": VALUES.set_axis(TIMES.rename("Label")).to_csv(),
    "npy": npy(VALUES.to_numpy()),
    "big-endian npy": npy(VALUES.to_numpy().astype(">f8")),
    "xlsx": workbook(data=VALUES.to_numpy().tolist()),
}
