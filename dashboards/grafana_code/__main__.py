from .files import FOLDER, contents

for name, text in contents().items():
    (FOLDER / name).write_text(text, "utf-8")
    print(FOLDER / name)
